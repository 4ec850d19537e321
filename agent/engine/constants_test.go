package engine_test

import "time"

const ms = time.Millisecond

package settings

import (
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/spf13/pflag"
)

// A Pair is one KEY=VALUE of a repeated flag.
type Pair struct {
	Key, Value string
}

// Pairs is the value of a repeated flag, KEY=VALUE, with each key at most once.
type Pairs struct {
	// Form is shown in the help text, such as "NAME=FILE".
	Form string
	List []Pair
}

// Set adds a pair. Its value may be empty.
func (p *Pairs) Set(text string) error {
	key, value, ok := strings.Cut(text, "=")
	if !ok || key == "" {
		return fmt.Errorf("expected %s", p.Form)
	}
	if _, ok := p.Lookup(key); ok {
		return fmt.Errorf("%s is already given", key)
	}
	p.List = append(p.List, Pair{key, value})
	return nil
}

// Lookup returns the value of a key.
func (p *Pairs) Lookup(key string) (string, bool) {
	i := slices.IndexFunc(p.List, func(pair Pair) bool { return pair.Key == key })
	if i < 0 {
		return "", false
	}
	return p.List[i].Value, true
}

// Strings returns the pairs as they were given.
func (p *Pairs) Strings() []string {
	var texts []string
	for _, pair := range p.List {
		texts = append(texts, pair.Key+"="+pair.Value)
	}
	return texts
}

// Type returns Form.
func (p *Pairs) Type() string { return p.Form }

func (p *Pairs) String() string { return strings.Join(p.Strings(), ",") }

// parsedValue is a flag's value that is validated as it is parsed.
type parsedValue[T any] struct {
	target *T
	form   string
	parse  func(string) (T, error)
	format func(T) string
}

func (v parsedValue[T]) Type() string   { return v.form }
func (v parsedValue[T]) String() string { return v.format(*v.target) }

func (v parsedValue[T]) Set(text string) error {
	parsed, err := v.parse(text)
	if err == nil {
		*v.target = parsed
	}
	return err
}

// Size is a positive number of octets, with a unit or without.
func Size(target *int64) pflag.Value {
	return parsedValue[int64]{target, "SIZE", func(text string) (int64, error) {
		// The library drops commas, and so would read 1,5MiB as 15 MiB.
		n, err := humanize.ParseBytes(text)
		if err != nil || n == 0 || n > math.MaxInt64 || strings.Contains(text, ",") {
			return 0, errors.New("expected a positive size, such as 64MiB")
		}
		return int64(n), nil
	}, func(n int64) string { return humanize.IBytes(uint64(n)) }}
}

// Count is a positive whole number.
func Count(target *int) pflag.Value {
	return parsedValue[int]{target, "N", func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n <= 0 {
			return 0, errors.New("expected a positive whole number")
		}
		return n, nil
	}, strconv.Itoa}
}

// Duration is a positive span of time. Its zero value means that the flag is unset.
func Duration(target *time.Duration) pflag.Value {
	return parsedValue[time.Duration]{target, "DURATION", func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(text)
		if err != nil || d <= 0 {
			return 0, errors.New("expected a positive duration with its unit, such as 30s or 5m")
		}
		return d, nil
	}, func(d time.Duration) string {
		if d == 0 {
			return ""
		}
		return d.String()
	}}
}

// Address is a TCP address, or one of the given words.
func Address(target *string, words ...string) pflag.Value {
	form := strings.Join(append(slices.Clone(words), "HOST:PORT"), "|")
	return parsedValue[string]{target, form, func(text string) (string, error) {
		if slices.Contains(words, text) {
			return text, nil
		}
		_, port, err := net.SplitHostPort(text)
		if err == nil {
			_, err = strconv.ParseUint(port, 10, 16)
		}
		if err != nil {
			return "", fmt.Errorf("expected %s, with a port up to 65535 and an IPv6 address in brackets", form)
		}
		return text, nil
	}, func(text string) string { return text }}
}

// Enum is one of the given words.
func Enum(target *string, words ...string) pflag.Value {
	return parsedValue[string]{target, strings.Join(words, "|"), func(text string) (string, error) {
		if !slices.Contains(words, text) {
			return "", fmt.Errorf("expected %s", strings.Join(words, " or "))
		}
		return text, nil
	}, func(text string) string { return text }}
}

// Port is the number of a switch port.
func Port(target *uint16) pflag.Value {
	return parsedValue[uint16]{target, "NUMBER", model.ParsePortNumber,
		func(n uint16) string { return strconv.Itoa(int(n)) }}
}

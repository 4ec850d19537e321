package datastore

import (
	"runtime"
	"slices"
	"sync"
)

// minChunkSize is the minimum number of entries that justifies a goroutine.
const minChunkSize = 2048

// runInParallel splits entries into chunks and calls process for each in its own goroutine. A
// short list is processed in the caller's goroutine. A panic propagates to the caller in both
// cases.
func runInParallel(entries []*node, process func(chunk []*node)) {
	chunkCount := min(runtime.GOMAXPROCS(0), len(entries)/minChunkSize)
	if chunkCount < 2 {
		process(entries)
		return
	}
	var workers sync.WaitGroup
	panics := make(chan func(), chunkCount)
	for chunk := range slices.Chunk(entries, (len(entries)+chunkCount-1)/chunkCount) {
		workers.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					panics <- func() { panic(cause) }
				}
			}()
			process(chunk)
		})
	}
	workers.Wait()
	if len(panics) > 0 {
		(<-panics)()
	}
}

package process

import (
	"runtime"
	"sync/atomic"
)

// heldBack is the number of cores that UseOneCore took from this process, or 0.
var heldBack atomic.Int64

// UseOneCore is for a worker, whose goroutines mostly take turns. With more cores, Go
// wakes a thread at each turn, and that competes with the tasks.
func UseOneCore() { heldBack.Store(int64(runtime.GOMAXPROCS(1))) }

// UseAllCores undoes UseOneCore for good, before work that can be spread. It returns their number.
func UseAllCores() int {
	if cores := heldBack.Swap(0); cores > 0 {
		runtime.GOMAXPROCS(int(cores))
	}
	return runtime.GOMAXPROCS(0)
}

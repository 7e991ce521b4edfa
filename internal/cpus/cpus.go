// Package cpus counts the processors that this process may use.
package cpus

import (
	"os"
	"runtime"
	"sync"
)

// Count respects the CPU affinity and a container's quota. The variable GOMAXPROCS can lower it, and never raises it.
func Count() int {
	if os.Getenv("GOMAXPROCS") == "" {
		return runtime.GOMAXPROCS(0)
	}
	return min(runtime.GOMAXPROCS(0), goDefault())
}

// goDefault is what GOMAXPROCS would be without the variable. The runtime tells that only by applying it.
var goDefault = sync.OnceValue(func() int {
	asked := runtime.GOMAXPROCS(0)
	runtime.SetDefaultGOMAXPROCS()
	return runtime.GOMAXPROCS(asked)
})

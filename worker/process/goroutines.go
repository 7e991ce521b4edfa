package process

// errands reaches the goroutines that have nothing to do.
var errands = make(chan func())

// Go is the go statement for what a worker does anew for each task. It prefers a goroutine
// that has finished an earlier errand, since growing a new one's stack costs more than most errands.
func Go(errand func()) {
	select {
	case errands <- errand:
	default:
		go func() {
			for ; ; errand = <-errands {
				errand()
			}
		}()
	}
}

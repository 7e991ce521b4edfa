package heap

import (
	"syscall"
	"unsafe"
)

const (
	hugePage = 2 << 20
	// step is the unit in which Go maps its heap.
	step = 2 * hugePage
	// room is how much of the heap gets the advice. Only what is used becomes resident.
	room = 32 << 20

	madvCollapse = 25
)

var anchor *[64]byte

func init() { //nolint:gochecknoinits // It has to come before the initialisers of the libraries.
	anchor = new([64]byte)
	first := uintptr(unsafe.Pointer(anchor))
	advise(first&^(step-1), step, syscall.MADV_HUGEPAGE)
	advise(first&^(hugePage-1), hugePage, madvCollapse)

	done := make(chan struct{})
	go adviseRoom(done)
	<-done
}

// adviseRoom has to make Go map the room first, since a new mapping forgets advice. It does
// so with its own stack: the one kind of memory that Go reuses without a collection.
func adviseRoom(done chan<- struct{}) {
	if done == nil {
		widenFrame()
	}
	var top byte
	end := uintptr(unsafe.Pointer(&top))&^(step-1) + step
	advise(end-room-step, room+step, syscall.MADV_HUGEPAGE)
	close(done)
}

// widenFrame is never called. Go rounds its caller's stack up to the room.
//
//go:noinline
func widenFrame() (_ [room * 3 / 4]byte) { return }

func advise(address, length, advice uintptr) {
	_, _, _ = syscall.RawSyscall(syscall.SYS_MADVISE, address, length, advice)
}

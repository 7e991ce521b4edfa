//go:build amd64 || arm64

package observe

import (
	"cmp"
	"errors"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Observer records the calls of the threads that Go starts, and of all processes that descend from those.
type Observer struct {
	// stop is a pipe whose writing end Finish closes.
	stop         [2]int
	serving      sync.WaitGroup
	unprivileged atomic.Bool

	mu sync.Mutex
	paths
	sockets
	hindered string
	// inUse holds the listeners that still had a process at the end.
	inUse []*os.File
}

// New returns an Observer, on which the caller must call Finish.
func New(options Options) (*Observer, error) {
	if err := Available(); err != nil {
		return nil, err
	}
	// An observed thread and a busy listener each keep a place in the scheduler, and the task's output needs a third.
	// Setting the number also keeps the runtime from changing it by itself, for which it stops the world.
	spawning.Lock()
	runtime.GOMAXPROCS(max(3, runtime.GOMAXPROCS(0)))
	spawning.Unlock()
	o := &Observer{
		paths:   paths{Options: options, known: map[string]*Access{}},
		sockets: sockets{reached: map[string]string{}, served: map[string]bool{}},
	}
	if err := unix.Pipe2(o.stop[:], unix.O_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("pipe2", err)
	}
	return o, nil
}

// Go calls do in a new goroutine, whose own calls are observed but not those of other goroutines. Its thread ends when
// it returns, and that is when a child gets its parent-death signal. It must start a process inside Spawning.
func (o *Observer) Go(do func()) {
	onOwnThread(func() {
		listener, unprivileged, err := install()
		if err != nil {
			o.GiveUp(err.Error())
		} else {
			o.unprivileged.Store(unprivileged)
			o.serving.Go(func() { o.serve(listener) })
		}
		do()
	})
}

// GiveUp makes the Result incomplete, for the reason in a clause.
func (o *Observer) GiveUp(reason string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.giveUp("%s", reason)
}

// hinder notes, in a clause, how observing may have made the task fail.
func (o *Observer) hinder(how string) {
	o.hindered = cmp.Or(o.hindered, how)
	o.giveUp("%s", how)
}

var spawning sync.Mutex

// Spawning calls start, which may start a process from an observed thread.
//
// Go starts a process with vfork, during which the thread cannot be stopped and keeps its place in the scheduler. The
// child's execve waits for our answer. So another goroutine must be able to run, and nothing may stop the world.
func Spawning(start func()) {
	spawning.Lock()
	defer spawning.Unlock()
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	start()
}

// serve notes and answers the calls of one listener, until its last process has ended or Finish stops it.
func (o *Observer) serve(listener int) {
	c := &call{Observer: o}
	stopped := answer(listener, o.stop[0], &c.notification, func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		c.unreadable = nil
		c.checkSequence()
		c.cwd.forgetUnless(c.thread)
		if c.arch != nativeArch() || c.number >= x32Bit {
			o.giveUp("it ran a program for another architecture")
		} else {
			handlers()[c.number](c)
		}
		// A process that was killed meanwhile never makes its call.
		if c.unreadable != nil && ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_ID_VALID, unsafe.Pointer(&c.id)) == nil {
			o.giveUp("one of its processes does not let us look at it (%v)", c.unreadable)
		}
	})
	if !stopped {
		_ = unix.Close(listener)
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.inUse = append(o.inUse, os.NewFile(uintptr(listener), "listener"))
}

// answer lets each of a listener's calls go on, after it has put the call in n and called look. It returns false once
// no process is left, and true if the descriptor stop becomes ready first.
func answer(listener, stop int, n *notification, look func()) (stopped bool) {
	waiting := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}, {Fd: int32(stop), Events: unix.POLLIN}}
	for count := 0; ; count++ {
		switch {
		case !await(waiting, count >= manyCalls):
			continue
		case waiting[0].Revents&(unix.POLLHUP|unix.POLLNVAL) != 0:
			return false
		case waiting[1].Revents != 0:
			return true
		case waiting[0].Revents&unix.POLLIN == 0:
			continue
		}
		// It fails if a signal has taken the call back.
		if *n = (notification{}); ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(n)) != nil {
			continue
		}
		look()
		response := struct {
			id, _    uint64
			_, flags uint32
		}{id: n.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}
		_ = ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&response))
	}
}

// manyCalls is the number of calls after which a listener is taken to be busy.
const manyCalls = 200

// await reports whether one of the descriptors has become ready. For a busy listener it first waits for a moment
// without telling Go's scheduler, whose monitor thread would otherwise wake for nearly every call. That is a quarter of
// what observing costs with real tools.
func await(waiting []unix.PollFd, busy bool) bool {
	if busy {
		moment := unix.NsecToTimespec(int64(5 * time.Millisecond))
		ready, _, errno := unix.RawSyscall6(unix.SYS_PPOLL,
			uintptr(unsafe.Pointer(&waiting[0])), uintptr(len(waiting)), uintptr(unsafe.Pointer(&moment)), 0, 0, 0)
		if errno == 0 && ready > 0 {
			return true
		}
	}
	_, err := unix.Poll(waiting, -1)
	return err == nil
}

// ioctl is for requests that do not wait. The answer to a call hands our core to the task, which Go's scheduler would
// take for a blocking call, and start another thread. So it is not told.
func ioctl(fd int, request uintptr, argument unsafe.Pointer) error {
	for {
		switch _, _, errno := unix.RawSyscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(argument)); {
		case errno == 0:
			return nil
		case !errors.Is(errno, unix.EINTR):
			return errno
		}
	}
}

// Finish waits up to patience for the last observed process to end, since a helper such as esbuild's outlives its
// parent by a moment. It returns the listeners of those that are left. Their calls wait until some process passes the
// listeners to Keep, and fail once the last copy is closed.
func (o *Observer) Finish(patience time.Duration) (Result, []*os.File) {
	stop := sync.OnceFunc(func() { _ = unix.Close(o.stop[1]) })
	timer := time.AfterFunc(patience, stop)
	o.serving.Wait()
	timer.Stop()
	stop()
	_ = unix.Close(o.stop[0])

	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.inUse) > 0 {
		o.giveUp("it left a process running")
	}
	return Result{o.accesses(), o.foreign(), o.incomplete, o.hindered}, o.inUse
}

// Keep lets the calls of the listeners with these descriptors go on, and returns when all their processes have ended.
func Keep(listeners []int) {
	var all sync.WaitGroup
	for _, listener := range listeners {
		all.Go(func() { answer(listener, -1, new(notification), func() {}) })
	}
	all.Wait()
}

package process

import "golang.org/x/sys/unix"

// Held reports whether any process still has the pipe's write end open.
func (p *Pipe) Held() (held bool) {
	// It fails for a pipe that was read to its end and closed.
	_ = p.raw.Control(func(fd uintptr) { held = readiness(int(fd))&unix.POLLHUP == 0 })
	return held
}

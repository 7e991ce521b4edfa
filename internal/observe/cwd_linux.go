//go:build amd64 || arm64

package observe

import "golang.org/x/sys/unix"

// lastFolder remembers a thread's working folder for as long as no other thread makes a call. Asking /proc for it is a
// sixth of what a call with a relative path costs.
type lastFolder struct {
	thread uint32
	path   string
	// off is set once a folder was renamed, or a process with several threads has changed its own. We see a call before
	// it takes effect, so another thread could make us remember a path that is about to change.
	off bool
}

func (l *lastFolder) forgetUnless(thread uint32) {
	if l.thread != thread || l.off {
		l.thread, l.path = thread, ""
	}
}

// workingFolder returns the caller's working folder, or "" if it has been removed.
func (c *call) workingFolder() string {
	if c.cwd.path == "" {
		c.cwd.path = c.procLink("cwd")
	}
	return c.cwd.path
}

// changeFolder takes a chdir to a path, or with "" to a descriptor.
func (c *call) changeFolder(path string) {
	c.touch(path, Stat, true)
	// The folder has a link for each thread, and two of its own.
	const oneThread = 3
	var st unix.Stat_t
	c.cwd.path, c.cwd.off = "", c.cwd.off || unix.Stat(c.proc("task"), &st) != nil || st.Nlink != oneThread
}

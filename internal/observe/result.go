// Package observe records what a tree of processes reads, writes and connects to. On Linux a seccomp filter stops each
// system call that names a path or an address, until a goroutine has noted it. Nothing is injected into a process, so
// static binaries are seen too.
//
// Invariants:
//   - A call is only delayed. There are two exceptions: io_uring, whose work no filter sees, fails as on an old kernel,
//     and see signals_linux.go.
//   - A path's state is taken before the first call that uses it goes on.
//   - Whatever could not be followed makes the Result incomplete.
//   - This is bookkeeping and no guard: a process that means to can race it.
package observe

import (
	"crypto/sha256"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
)

// MaxPaths is the most paths that are recorded. Past it, the Result is incomplete.
const MaxPaths = 500_000

// Use is a set of the things that were done with a path. Each was tried, and need not have succeeded.
type Use uint8

// The uses.
const (
	Stat  Use = 1 << iota // It was looked up. A link that was followed has this use.
	Read                  // It was opened in a way that shows or keeps its contents.
	Run                   // It was executed, or is the interpreter of what was.
	List                  // Its entries were read.
	Write                 // It was created, opened for writing, removed, or given another mode or time.
	Mkdir                 // It was to be made as a folder.
	Move                  // It was renamed or replaced by a rename, with all below it. Write is set too.
)

// Kind is what was at a path.
type Kind uint8

// The kinds. Special is a device, a socket, a FIFO, or a path that we may not look at.
const (
	Missing Kind = iota
	File
	Folder
	Link
	Special
)

// KindOf returns the kind of a stat's mode.
func KindOf(mode uint32) Kind {
	switch mode & unix.S_IFMT {
	case 0:
		return Missing
	case unix.S_IFREG:
		return File
	case unix.S_IFDIR:
		return Folder
	case unix.S_IFLNK:
		return Link
	}
	return Special
}

// Access is all that was done with one path.
type Access struct {
	// Path is absolute and clean, and no folder above it was a link.
	Path string
	Uses Use
	// First holds the uses from before the first Write. With Read among them, the old contents were seen.
	First Use
	// Before, Mode and Stamp are from before the first use. The stamp is that of stamp.Stamp(0).Add.
	Before Kind
	Mode   uint16
	Stamp  stamp.Stamp
	// Detail is nil for most paths.
	Detail *Detail
}

// Detail is what a later look at a path could no longer tell.
type Detail struct {
	// Target is the text of a link.
	Target string
	// Entries are the sorted names in a folder when it was first listed, each with its type as ListFolder has it.
	Entries []string
	// Sum is the hash of a file that was racy at its first use, or was looked at and then written. It is zero otherwise.
	Sum [sha256.Size]byte
}

// Result is what was observed.
type Result struct {
	// Accesses is sorted by path. It leaves out /proc, /sys and /dev.
	Accesses []Access
	// Connections holds the sorted addresses that were connected or sent to, and on which no observed process listened.
	// Each is host:port, the path of a socket, or @ and the name of an abstract one.
	Connections []string
	// Incomplete is empty if everything was seen. Otherwise it is a clause, such as "it left a process running".
	Incomplete string
	// Hindered is a clause that says how observing may have made the task fail, and then Incomplete is set too.
	Hindered string
}

// Options adjust an Observer.
type Options struct {
	// Unhashed, if set, reports whether a path needs no Detail.Sum.
	Unhashed func(path string) bool
}

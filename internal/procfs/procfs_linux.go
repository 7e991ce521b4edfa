// Package procfs translates process ids for a /proc that belongs to an outer PID namespace, as after
// `unshare --pid --fork` without --mount-proc. System calls then take other numbers than /proc shows.
package procfs

import (
	"os"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// selfIDs holds this process's id in each namespace, from that of /proc down to its own.
var selfIDs = sync.OnceValue(func() []int { return numbers(read("/proc/self/status"), "NSpid") })

// Foreign reports whether /proc shows the ids of an outer namespace.
func Foreign() bool { return len(selfIDs()) > 1 }

// Shown returns the number under which /proc shows a process, or 0 if it is gone.
func Shown(pid int) int {
	if !Foreign() {
		return pid
	}
	if pid == unix.Getpid() {
		return selfIDs()[0]
	}
	fd, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return 0
	}
	defer func() { _ = unix.Close(fd) }()
	return max(at(numbers(read("/proc/self/fdinfo/"+strconv.Itoa(fd)), "Pid"), 0), 0)
}

// Own returns the ids that this namespace has for a process in it or below it, which a foreign /proc shows under the
// given number. An id is 0 if the process is gone, or if its group or session began outside.
func Own(shown int) (pid, group, session int) {
	status, depth := read("/proc/"+strconv.Itoa(shown)+"/status"), len(selfIDs())-1
	return at(numbers(status, "NSpid"), depth), at(numbers(status, "NSpgid"), depth), at(numbers(status, "NSsid"), depth)
}

func read(path string) string {
	text, _ := os.ReadFile(path) // A process that is gone has no numbers.
	return string(text)
}

// numbers returns those on the line with this label, which is not the first.
func numbers(text, label string) (all []int) {
	_, rest, _ := strings.Cut(text, "\n"+label+":")
	line, _, _ := strings.Cut(rest, "\n")
	for field := range strings.FieldsSeq(line) {
		number, _ := strconv.Atoi(field)
		all = append(all, number)
	}
	return all
}

func at(ids []int, i int) int {
	if i < len(ids) {
		return ids[i]
	}
	return 0
}

package run

import (
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// waitsForMutex reports whether a running task or service holds one of a task's mutexes. If it is a service, which may
// never end, that is noted in blocked. The caller holds the lock of the services.
func (s *scheduler) waitsForMutex(task *protocol.Task) bool {
	for _, name := range task.Mutex {
		if s.locked[name] {
			return true
		}
		for _, v := range s.services.all {
			if v.live() && slices.Contains(v.task.Mutex, name) {
				s.blocked = protocol.Failf(protocol.ConfigurationError,
					"Task %s cannot start, since the service %s holds the mutex %q for as long as it runs.",
					task.Label, v.task.Label, name)
				return true
			}
		}
	}
	return false
}

// lock takes all of a task's mutexes, or reports false and takes none.
func (s *scheduler) lock(task *protocol.Task) bool {
	if len(task.Mutex) == 0 {
		return true
	}
	s.services.mu.Lock()
	defer s.services.mu.Unlock()
	if s.waitsForMutex(task) {
		return false
	}
	for _, name := range task.Mutex {
		s.locked[name] = true
	}
	return true
}

func (s *scheduler) unlock(task *protocol.Task) {
	for _, name := range task.Mutex {
		delete(s.locked, name)
	}
}

package cache

import (
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// Survey takes a glance at each task once, ahead of need and on all cores. What it saw
// counts only until anything in the project is written, and so until user code runs or
// an output is restored. Its methods are for one goroutine, and a nil Survey sees nothing.
type Survey struct {
	cache *Cache
	// root is unix.AT_FDCWD if that leads there.
	root    int
	indexes descriptor
	// stats has those of the implicit inputs, which many tasks share.
	stats *fileset.Stats

	mu      sync.Mutex
	glances map[slot]*glanceOnce

	// round tells the helpers of an earlier list to stop.
	round   atomic.Int64
	helpers sync.WaitGroup
}

type glanceOnce struct {
	taken sync.Once
	saw   *Glance
}

// Survey returns nil if no task can be up to date without a worker. It goes on from stats, which may be nil.
func (c *Cache) Survey(stats *fileset.Stats) *Survey {
	if !c.enabled || c.debug || c.options.Sandbox != nil {
		return nil
	}
	if stats == nil {
		stats = fileset.NewStats(c.root)
	}
	indexes, err := open(c.statePath(indexRoom, ""), os.O_RDONLY, 0)
	if err != nil {
		return nil
	}
	root := descriptor{fd: unix.AT_FDCWD}
	if !stats.AtRoot() {
		if root, err = open(c.root, os.O_RDONLY, 0); err != nil {
			_ = indexes.Close()
			return nil
		}
	}
	return &Survey{cache: c, root: root.fd, indexes: indexes, stats: stats, glances: map[slot]*glanceOnce{}}
}

// Serves reports whether the survey is of the cache that the options ask for.
func (s *Survey) Serves(options protocol.Options) bool {
	return s != nil && options.Cache && options.CacheDir == s.cache.options.CacheDir
}

// Guess starts on the tasks that seem to have one of the names, for a time when no task is known yet.
func (s *Survey) Guess(names []string) {
	s.ahead(func() (slots []slot) {
		for _, name := range s.indexes.names() {
			plain, _, _ := strings.Cut(name, "+")
			if slices.ContainsFunc(names, func(task string) bool { return strings.HasSuffix(plain, "_"+task) }) {
				slots = append(slots, slot(name))
			}
		}
		return slots
	})
}

// Expect starts on a schedule's tasks, in the place of any guess. It starts from the far
// end, so that a caller who asks from the near one seldom waits for a helper.
func (s *Survey) Expect(tasks []protocol.ScheduledTask) {
	s.ahead(func() (slots []slot) {
		for _, scheduled := range slices.Backward(tasks) {
			if surveyable(scheduled.Task) {
				slots = append(slots, slotOf(scheduled.Task.ID))
			}
		}
		return slots
	})
}

// ahead works through a list on all cores but the caller's.
func (s *Survey) ahead(list func() []slot) {
	if s == nil {
		return
	}
	round, list := s.round.Add(1), sync.OnceValue(list)
	var taken atomic.Int64
	for range runtime.GOMAXPROCS(0) - 1 {
		s.helpers.Go(func() {
			for slots := list(); s.round.Load() == round; {
				i := int(taken.Add(1)) - 1
				if i >= len(slots) {
					return
				}
				s.glanceOnce(slots[i])
			}
		})
	}
}

// A confined task gets no glance, since what it may read depends on its dispatch.
func surveyable(task *protocol.Task) bool {
	return task.Cacheable() && !task.OptionsFunction && task.Sandbox == nil
}

// Glance returns nil unless all files are as the task's index has them.
func (s *Survey) Glance(task *protocol.Task) *Glance {
	if s == nil || !surveyable(task) {
		return nil
	}
	return s.glanceOnce(slotOf(task.ID))
}

func (s *Survey) glanceOnce(at slot) *Glance {
	s.mu.Lock()
	one := s.glances[at]
	if one == nil {
		one = new(glanceOnce)
		s.glances[at] = one
	}
	s.mu.Unlock()
	one.taken.Do(func() { one.saw = s.glance(at) })
	return one.saw
}

// Stop tells the helpers that nothing more is needed.
func (s *Survey) Stop() {
	if s != nil {
		s.round.Add(1)
	}
}

// Close stops the helpers and waits for them.
func (s *Survey) Close() {
	if s == nil {
		return
	}
	s.Stop()
	s.helpers.Wait()
	_ = s.indexes.Close()
	if s.root != unix.AT_FDCWD {
		_ = unix.Close(s.root)
	}
}

package run

import (
	"fmt"
	"time"
)

// evict keeps the cache within its limits after a run. One that had nothing to do has added nothing, and skips this.
func (s *scheduler) evict(began time.Time) {
	if !s.worked {
		return
	}
	var ids []string
	for i, scheduled := range s.plan.Tasks {
		if s.succeeded[i] {
			ids = append(ids, scheduled.Task.ID)
		}
	}
	if own := s.cache.Evict(began, ids); own > 0 {
		s.warn(fmt.Sprintf("This run's results do not all fit in the cache, so %d of them were evicted. "+
			"Raise --max-cache-size to keep them.", own))
	}
}

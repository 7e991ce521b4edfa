package coordinator

import (
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache"
)

// beginSurvey lets the cache's check share the stats that loading takes. If the request is likely
// to be for the whole project, the check starts at once, on the cores that loading leaves idle.
// The options are those that are known without the configs.
func (s *Session) beginSurvey(root string, options protocol.Options, stats *fileset.Stats) {
	request := s.request
	// Without tasks, the user may be asked for some, and may edit files meanwhile.
	if !request.Executes || !s.HasTasks() {
		return
	}
	s.survey = cache.Open(root, options).Survey(stats)
	if request.Dir == root && request.Affected == "" && len(request.Filters) == 0 {
		s.survey.Guess(request.Tasks)
	}
}

// dropSurvey must come before any user code runs.
func (s *Session) dropSurvey() {
	s.survey.Close()
	s.survey = nil
}

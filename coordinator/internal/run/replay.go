package run

import (
	"fmt"
	"slices"

	"github.com/charmbracelet/x/ansi"

	"github.com/nadle-go/nadle/protocol"
)

// replay emits the stored output of a task that did not have to run, if the options ask for it.
func (s *scheduler) replay(outcome *protocol.Event) {
	hit := outcome.Type == protocol.EventTaskUpToDate || outcome.Type == protocol.EventTaskFromCache
	if !hit || !s.setup.Options.ReplayLogs {
		return
	}
	path, log, err := s.cache.LastLog(outcome.Task.ID)
	if err != nil {
		s.warn(fmt.Sprintf("Cannot replay the log of %s: %v.", outcome.Task.Label, err))
		return
	}
	outcome.Log = path
	task := outcome.Task
	replayed := lines{emit: func(output protocol.Output) {
		s.toListener(protocol.Event{Type: protocol.EventOutput, Task: task, Output: output})
	}}
	for _, output := range log {
		// The script may have run at a terminal then.
		if outcome.Task.Script && !s.setup.Color {
			output.Data = []byte(ansi.Strip(string(output.Data)))
		}
		for chunk := range slices.Chunk(output.Data, protocol.MaxChunk) {
			replayed.write(protocol.Output{Channel: output.Channel, Data: chunk})
		}
	}
	replayed.flush()
}

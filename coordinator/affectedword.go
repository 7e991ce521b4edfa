package coordinator

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// AffectedWord is the word after --affected where no task comes before it. It is a ref in "--affected main build", and
// a task in "--affected build test", since Turborepo's flag takes no value.
type AffectedWord struct {
	Word string
	// AsTask is called if it is a task, and returns the new values of those two fields of the request.
	AsTask func() (affected, shortcutEnv string)
}

// settleAffectedWord takes the word for a task if it is the exact name of one, and git has no such ref.
func (s *Session) settleAffectedWord(ctx context.Context, st *state) {
	w := s.request.AffectedWord
	if w == nil {
		return
	}
	s.request.AffectedWord = nil
	var shortcuts map[string]string
	_ = json.Unmarshal(st.loaded.Configured["shortcuts"], &shortcuts) // It is absent, or was checked.
	st.registry.Exact = true
	_, unknown := st.registry.Resolve([]string{w.Word}, protocol.RootWorkspace, st.allWorkspaces())
	st.registry.Exact = st.options.Exact
	if unknown != nil && shortcuts[w.Word] == "" || st.project.HasRef(ctx, w.Word) {
		return
	}
	// In "--affected release build", a shallow clone may only lack the branch, and must not run the task of that name.
	if len(s.request.Tasks) > 0 && st.project.IsShallow(ctx) {
		return
	}
	s.request.Affected, s.request.ShortcutEnv = w.AsTask()
	s.request.Tasks = slices.Concat([]string{w.Word}, s.request.Tasks)
}

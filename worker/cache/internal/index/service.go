package index

import (
	"context"
	"strings"

	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// The inputs of a task that is not cached, such as a service, have an index under an id that no task can have.
const inputsPrefix = "^inputs:"

// InputsFingerprint stands for all that would be in the key of a compiled task. env is its environment.
func (t *Task) InputsFingerprint(ctx context.Context, env []string) (string, error) {
	t.Name = key.NameOf(inputsPrefix + t.Dispatch.Task.ID)
	request := t.Request(nil, env)
	return t.fingerprintInputs(ctx, request.Hash(), request.Basis(), "")
}

// changedServiceInput returns a file that has changed or gone since InputsFingerprint wrote an index, or "".
// It returns "" for any other index.
func (t *Task) changedServiceInput(name key.Name, x *Index) string {
	if strings.HasPrefix(string(name), string(key.NameOf(inputsPrefix))) {
		for _, state := range WithRole(x.Files, Input) {
			if !t.Unchanged([]State{state}) {
				return state.Path
			}
		}
	}
	return ""
}

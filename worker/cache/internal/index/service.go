package index

import (
	"context"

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

// changedServiceInput returns a file that has come, changed or gone since InputsFingerprint wrote an index, or "".
// It returns "" for any other index.
func (t *Task) changedServiceInput(ctx context.Context, name key.Name, x *Index) string {
	for _, dispatch := range t.Dispatch.Services {
		if key.NameOf(inputsPrefix+dispatch.Task.ID) != name || t.Unchanged(x.Files) {
			continue
		}
		service := t.Task(&dispatch)
		if service.Compile() != nil {
			return t.Relative(dispatch.WorkingDir)
		}
		scan, err := service.ScanInputs(ctx, x.Files)
		if err != nil {
			return t.Relative(dispatch.WorkingDir)
		}
		return changedFile(WithRole(x.Files, Input), scan.Files, nil)
	}
	return ""
}

package index

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// A folder's fingerprint has an index as a task does, under an id that no task can have.
const folderPrefix = "^folder:"

// FolderFingerprint stands for all in an absolute folder that git does not ignore.
func (p *Project) FolderFingerprint(ctx context.Context, dir string) (string, error) {
	t := p.folderTask(dir)
	return t.fingerprintInputs(ctx, t.Request(nil, nil).Hash(), key.Basis{}, dir)
}

// fingerprintInputs returns the key of a basis with the task's inputs, and keeps their states in the task's index. The
// state of folder, unless that is empty, comes first there.
func (t *Task) fingerprintInputs(
	ctx context.Context, hash key.DispatchHash, basis key.Basis, folder string,
) (string, error) {
	if fingerprint, err := t.FastCheck(t.Name, hash); err == nil {
		return fingerprint, nil
	}
	// Without a lock there is no index, which only costs time.
	lock, _ := t.Lock(ctx, t.Name, func() {})
	earlier := &Index{}
	if lock != nil {
		defer lock.Release()
		earlier = cmp.Or(lock.Read(), earlier)
	}
	scan, err := t.scanFolder(ctx, earlier.Files)
	if err != nil {
		return "", err
	}
	basis.Inputs = scan.Lines()
	digest := basis.Key().String()
	if lock == nil {
		return digest, nil
	}
	files := slices.Concat(scan.Files, scan.Consulted)
	if folder != "" {
		state, err := t.Stat(t.Relative(folder), Output)
		if err != nil {
			return "", err
		}
		files = slices.Insert(files, 0, state)
	}
	sources := []depkey.Source{{Digest: digest, Name: string(t.Name)}}
	fingerprint := depkey.Fingerprint{Digest: digest, Sources: sources}.String()
	lock.Write(&Index{Dispatch: hash, Fingerprint: fingerprint, Files: files})
	return fingerprint, nil
}

func (p *Project) folderTask(dir string) *Task {
	task := &protocol.Task{
		ID:     folderPrefix + p.Relative(dir),
		Inputs: []protocol.Declaration{{Type: protocol.DeclareGit, Patterns: []string{"."}}},
	}
	return &Task{Project: p.For(nil), Dispatch: &protocol.Execute{Task: task, WorkingDir: dir}, Name: key.NameOf(task.ID)}
}

func (t *Task) scanFolder(ctx context.Context, earlier []State) (scan Inputs, err error) {
	if t.InputSet, err = fileset.Declared(t.Dispatch.WorkingDir, t.Dispatch.Task.Inputs); err != nil {
		return scan, err
	}
	return t.ScanInputs(ctx, earlier)
}

// changedInFolder returns a file that has come or gone since a folder's index was written, or has changed, even for
// a while. It returns "" if there is none, and for the index of a task.
func (p *Project) changedInFolder(ctx context.Context, name key.Name, x *Index) string {
	if !strings.HasPrefix(string(name), string(key.NameOf(folderPrefix))) || len(x.Files) == 0 {
		return ""
	}
	// The first state is that of the folder itself.
	t := p.folderTask(p.Absolute(x.Files[0].Path))
	if t.Unchanged(x.Files) {
		return ""
	}
	scan, err := t.scanFolder(ctx, x.Files)
	if err != nil {
		return x.Files[0].Path
	}
	return changedFile(WithRole(x.Files, Input), scan.Files, nil)
}

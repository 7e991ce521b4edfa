package observed

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"net/netip"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// History says what is known of a path in the project from before a run.
type History interface {
	// WasOwn reports whether the path held what the task had left there as an output.
	WasOwn(name string) bool
	// Generated reports whether what is at the path is unlikely to be someone's work, and Versioned whether it is likely.
	Generated(name string, isFolder bool) bool
	Versioned(name string) bool
}

// Judgement sorts what a run did into inputs and outputs.
type Judgement struct {
	// Written holds the sorted paths in the project that the run wrote or made, and that are still there.
	Written []string
	// Touched holds what it did with its earlier outputs.
	Touched map[string]observe.Use
	// ReadState means that it read an earlier output or a tool's cache, and so may have skipped work.
	ReadState bool

	*Inspector
	history  History
	accesses []observe.Access
	list     *List
	// scratchUsed holds the entries of scratch folders in which the task wrote.
	scratchUsed map[string]bool
	// searched holds the real folders on PATH.
	searched map[string]bool
	// folders are those that the task made or would have made, though they were there.
	folders []string
	// rewritten says which input the task changed. Its next run may well be saved.
	rewritten string
}

// Judge takes what was observed of a run. Conclude follows, once the outputs are settled.
func (in *Inspector) Judge(ctx context.Context, base key.Key, seen observe.Result, history History) *Judgement {
	j := &Judgement{
		Inspector: in, history: history, accesses: seen.Accesses, Touched: map[string]observe.Use{},
		list:        &List{Base: base, Home: in.home, Lines: make([]Line, 0, len(seen.Accesses)+1024)},
		scratchUsed: map[string]bool{}, searched: map[string]bool{},
	}
	j.list.Opaque = in.Last != nil && in.Last.Opaque
	if seen.Incomplete != "" {
		j.distrust("it could not be observed in full: %s", seen.Incomplete)
	}
	for _, address := range seen.Connections {
		if !j.isService(address) && !within(j.inert, address) {
			j.distrust("it talked to %s, a server that it did not start", address)
		}
	}
	for _, dir := range in.search {
		j.searched[realPath(dir)] = true
	}
	for i := range j.accesses {
		a := &j.accesses[i]
		// Where the home folder is also the temporary one, a file right in it is taken to be the user's.
		isUsers := filepath.Dir(a.Path) == j.home && a.Uses&observe.Mkdir == 0
		if a.Uses&observe.Write != 0 && !isUsers && j.of(a.Path) == ordinary {
			j.scratchUsed[j.scratchOf(a.Path)] = true
		}
	}
	delete(j.scratchUsed, "")
	for i := range j.accesses {
		j.sort(ctx, &j.accesses[i])
	}
	slices.Sort(j.Written)
	j.adoptFolders()
	return j
}

// Untrusted says why the run must not be saved, or is empty.
func (j *Judgement) Untrusted() string { return cmp.Or(j.list.Untrusted, j.rewritten) }

func (j *Judgement) distrust(format string, args ...any) {
	j.list.Untrusted = cmp.Or(j.list.Untrusted, fmt.Sprintf(format, args...))
}

func (j *Judgement) isService(address string) bool {
	server, err := netip.ParseAddrPort(address)
	isReached := func(port protocol.Port) bool { return port.Number == int(server.Port()) }
	return err == nil && (server.Addr().IsLoopback() || server.Addr().IsUnspecified()) &&
		slices.ContainsFunc(j.task.Dispatch.Reaches, isReached)
}

func (j *Judgement) add(name string, how How) {
	j.list.Lines = append(j.list.Lines, Line{Path: name, How: how})
}

func (j *Judgement) access(path string) *observe.Access {
	i, ok := slices.BinarySearchFunc(j.accesses, path, func(a observe.Access, path string) int {
		return strings.Compare(a.Path, path)
	})
	if !ok {
		return nil
	}
	return &j.accesses[i]
}

// Listed reports whether the run listed a folder of the project.
func (j *Judgement) Listed(name string) bool {
	a := j.access(j.task.Absolute(name))
	return a != nil && a.Uses&observe.List != 0
}

func readsOldFile(a *observe.Access) bool {
	return a.Before == observe.File && a.First&observe.Read != 0
}

func (j *Judgement) sort(ctx context.Context, a *observe.Access) {
	where, name, writes := j.of(a.Path), j.name(a.Path), a.Uses&observe.Write != 0
	isTool := a.Uses&observe.Run != 0 && !writes && a.Before != observe.Missing
	if where == ordinary && j.scratchUsed[j.scratchOf(a.Path)] && !isTool {
		where = toolCache
	}
	if where == ordinary && writes && j.task.OutputSet.Excludes(a.Path, false) {
		where = toolCache
		j.add(name, Made)
	}
	switch {
	case where != ordinary || slices.Contains(j.scratch, a.Path) && a.Path != j.task.Root:
		j.ReadState = j.ReadState || where == toolCache && readsOldFile(a)
	case j.wasOwn(a, name):
		j.sortOwn(ctx, a, name)
	case !writes:
		j.input(a, name)
	case !j.inProject(a.Path) || slices.Contains(strings.Split(name, "/"), ".git"):
		j.sortOutside(ctx, a, name)
	default:
		j.sortWritten(ctx, a, name)
	}
}

// wasOwn also covers what the last run left beside its outputs.
func (j *Judgement) wasOwn(a *observe.Access, name string) bool {
	left := j.Last.Find(name, Left)
	return j.inProject(a.Path) && j.history.WasOwn(name) || left != nil && a.Before == observe.File &&
		(left.Stamp == a.Stamp || a.Detail != nil && a.Detail.Sum == left.Value)
}

// sortOwn takes an earlier output, which is no input.
func (j *Judgement) sortOwn(ctx context.Context, a *observe.Access, name string) {
	spared := a.Before == observe.File && a.Uses&observe.Write == 0
	j.Touched[name], j.ReadState = a.Uses, j.ReadState || readsOldFile(a) || spared
	now, same := j.compare(ctx, a, name)
	switch {
	case readsOldFile(a) && !same && j.history.Versioned(name):
		// By now it is a source, such as a change log, to which the task adds.
		j.rewrote(a, name)
	case a.Uses&observe.Write != 0 && now.Kind() != key.Absent:
		j.output(a, name, &now)
	case j.Last.Find(name, Left) != nil:
		j.add(name, Left)
	case a.Uses&observe.List != 0:
		j.add(name, Listed)
	}
}

// sortOutside takes a write to a path that cannot be an output.
func (j *Judgement) sortOutside(ctx context.Context, a *observe.Access, name string) {
	now, same := j.compare(ctx, a, name)
	switch {
	case j.excluded(a.Path, now.Kind() == key.Folder) || j.holdsCache(a.Path):
	case same && a.Before == observe.Missing:
		// It was a lock, or a temporary file.
	case same && a.First != 0:
		j.input(a, name)
	case j.inProject(a.Path):
		j.distrust("it wrote %s, which belongs to git", a.Path)
	default:
		j.distrust("it wrote %s, outside the project", a.Path)
	}
}

// holdsCache is true for a folder that a tool makes on the way to its cache.
func (j *Judgement) holdsCache(dir string) bool {
	below := func(cache string) bool { return subpath.Within(dir, cache) }
	return slices.ContainsFunc(j.inert, below) || slices.ContainsFunc(j.caches, below) ||
		slices.ContainsFunc(j.scratch, below)
}

// sortWritten takes a write to a path in the project that held nothing of the task's.
func (j *Judgement) sortWritten(ctx context.Context, a *observe.Access, name string) {
	now, same := j.compare(ctx, a, name)
	isFolder := a.Before == observe.Folder
	// What was there did not matter if the task never looked, or if it only cleared away something generated.
	replaced := a.Before == observe.Missing || a.First == 0 && !isFolder ||
		a.First&observe.Read == 0 && j.history.Generated(name, isFolder)
	switch {
	case replaced && now.Kind() == key.Absent:
		j.add(name, Gone)
	case replaced:
		j.output(a, name, &now)
	case same && (!isFolder || a.Uses&observe.Move == 0):
		j.list.Opaque = j.list.Opaque || !isFolder
		j.input(a, name)
	default:
		j.rewrote(a, name)
	}
}

// rewrote takes an input that the task changed, as a formatter does. A restore could not do that to other contents.
func (j *Judgement) rewrote(a *observe.Access, name string) {
	j.rewritten = cmp.Or(j.rewritten, "it changed "+a.Path+", which is also one of its inputs")
	j.list.Opaque = true
	j.add(name, Looked)
	if strings.HasSuffix(name, ".tsbuildinfo") {
		// Nobody writes that by hand. As an output, it is cleared before the next run.
		j.Written = append(j.Written, name)
	}
}

// compare returns what is at a path now, and whether that is what was there before.
func (j *Judgement) compare(ctx context.Context, a *observe.Access, name string) (now index.State, same bool) {
	now, err := j.stat(name, index.Observed)
	switch kind := observe.KindOf(uint32(now.Mode)); {
	case err != nil || kind != a.Before:
		return now, false
	case kind == observe.Link:
		same = j.task.Hash(ctx, &now, nil) == nil && now.Sum == linkSum(a)
		return now, same
	case kind != observe.File:
		return now, true
	case a.Detail != nil && a.Detail.Sum != key.Sum{}:
		same = now.Mode == a.Mode && j.task.Hash(ctx, &now, nil) == nil && now.Sum == a.Detail.Sum
		return now, same
	}
	return now, now.Stamp == a.Stamp
}

func (j *Judgement) output(a *observe.Access, name string, now *index.State) {
	if now.Kind() == key.Special || path.Base(name) == "node_modules" && j.holdsOnlyCaches(a.Path) {
		j.add(name, Made)
		return
	}
	j.Written = append(j.Written, name)
	if a.Uses&observe.List != 0 {
		j.add(name, Listed)
	}
	if now.Kind() != key.Folder || a.Uses&observe.Move == 0 {
		return
	}
	// The folder has come with all that is in it.
	err := filepath.WalkDir(a.Path, func(file string, _ fs.DirEntry, err error) error {
		if j.of(file) == ordinary && !j.task.OutputSet.Excludes(file, false) {
			j.Written = append(j.Written, j.name(file))
		}
		return err
	})
	if err != nil {
		j.distrust("its outputs cannot be read: %v", err)
	}
}

// adoptFolders makes outputs of the folders that were there only because an earlier build had made them.
func (j *Judgement) adoptFolders() {
	j.Written = slices.Compact(j.Written)
	files := j.Written
	for _, name := range j.folders {
		i, _ := slices.BinarySearch(files, name+"/")
		if i < len(files) && strings.HasPrefix(files[i], name+"/") && j.history.Generated(name, true) {
			j.Written = append(j.Written, name)
		} else {
			j.add(name, Looked)
		}
	}
	slices.Sort(j.Written)
}

func (j *Judgement) input(a *observe.Access, name string) {
	isFolder := a.Before == observe.Folder
	if j.excluded(a.Path, isFolder) {
		return
	}
	how := Looked
	if isFolder && a.Uses&observe.List != 0 {
		how = Listed
	}
	if isFolder && j.inProject(a.Path) && name != "." && !strings.Contains(name, "node_modules") {
		j.folders = append(j.folders, name)
		if how == Looked {
			return
		}
	}
	j.add(name, how)
	if j.searched[filepath.Dir(a.Path)] && !isFolder {
		j.add(filepath.Base(a.Path), Program)
	}
	if !j.inProject(a.Path) {
		j.addRelative(a, how)
	}
}

// addRelative is for a path outside the project. The task may have come to it from the project, as with ../common or
// by trying each folder above. Then a checkout at another place would lead it somewhere else, so that counts too.
func (j *Judgement) addRelative(a *observe.Access, how How) {
	ancestors := j.ancestors()
	i := slices.IndexFunc(ancestors, func(dir string) bool { return subpath.Within(dir+"/", a.Path) })
	if i < 0 || a.Path == ancestors[i] {
		return
	}
	rest := a.Path[len(ancestors[i])+1:]
	isUntriedOrFound := func(dir string) bool {
		other := j.access(dir + "/" + rest)
		return other == nil || other.Before != observe.Missing
	}
	inHome := subpath.Within(j.home, a.Path) &&
		(!subpath.Within(j.home, j.task.Root) || strings.HasPrefix(a.Path, j.home+"/."))
	switch {
	case a.Before == observe.Missing && !slices.ContainsFunc(ancestors, isUntriedOrFound):
		j.add(rest, Above)
	case ancestors[i] == "", inHome, j.searched[filepath.Dir(a.Path)], a.Before == observe.Folder && how == Looked:
	default:
		j.add(strings.Repeat("../", i+1)+rest, how)
	}
}

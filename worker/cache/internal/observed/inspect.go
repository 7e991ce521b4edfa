package observed

import (
	"context"
	"crypto/sha256"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Inspector finds what is at the paths of one task's lists.
type Inspector struct {
	*places
	// Last is the list of the task's last run or hit in this checkout, or nil.
	Last *List
	// Own reports whether a path holds what the task left there as an output.
	Own func(name string) bool
}

// NewInspector takes a task that is compiled, and its environment.
func NewInspector(task *index.Task, env []string) *Inspector {
	return &Inspector{places: newPlaces(task, env)}
}

// ErrChanged is the error of Verify for a list that no longer holds.
var ErrChanged = errors.New("something that the task used has changed")

// Verify checks that a list still holds, and renews its stamps. It returns what the fast check has to compare.
func (in *Inspector) Verify(ctx context.Context, list *List) ([]index.State, error) {
	return in.Refresh(ctx, list, func(then, now *Line) error {
		// What has since become an output, a restore would remove.
		if then.Kind != now.Kind || then.Value != now.Value || now.How == Looked && now.Kind != folder && in.Own(now.Path) {
			return ErrChanged
		}
		return nil
	})
}

// Refresh brings each input of a list up to date, unless compare, which is called concurrently, returns an error.
// It returns what the fast check has to compare.
func (in *Inspector) Refresh(
	ctx context.Context, list *List, compare func(then, now *Line) error,
) ([]index.State, error) {
	states := make([]index.State, len(list.Lines), len(list.Lines)+256)
	var more []index.State
	var mu sync.Mutex
	err := index.InParallel(len(list.Lines), func(i int) (err error) {
		then := &list.Lines[i]
		now := Line{Path: then.Path, How: then.How}
		var searched []index.State
		switch then.How {
		case Made, Probed:
			return nil
		case Program:
			searched, err = in.findProgram(ctx, &now)
		case Above:
			searched, err = in.findAbove(ctx, &now)
		case Listed:
			states[i], err = in.list(ctx, &now, list)
		default:
			states[i], err = in.look(ctx, &now, then)
		}
		if err == nil {
			err = compare(then, &now)
		}
		if err == nil {
			then.Kind, then.Value, then.Stamp = now.Kind, now.Value, now.Stamp
		}
		if searched != nil {
			mu.Lock()
			defer mu.Unlock()
			more = append(more, searched...)
		}
		return err
	})
	slices.SortFunc(more, func(a, b index.State) int { return strings.Compare(a.Path, b.Path) })
	return append(slices.DeleteFunc(states, func(s index.State) bool { return s.Path == "" }), more...), err
}

// stat treats what a confined task may not read as missing, which is how it looks to the task.
func (in *Inspector) stat(name string, role index.Role) (index.State, error) {
	if policy, file := in.task.Policy, in.task.Absolute(name); policy != nil {
		if !policy.Reads(file) && !policy.Reads(filepath.Dir(file)) {
			return index.State{}, nil
		}
	}
	s, err := in.task.Stat(name, role)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.ENAMETOOLONG) {
		// The task could not look either. The fast check gives up on such a path.
		s.Mode, err = unix.S_IFSOCK, nil
	}
	return s, err
}

func kindOf(s *index.State) byte {
	kinds := []key.Kind{key.Absent, key.File, key.Executable, key.Link, key.Folder, key.Special}
	return byte(slices.Index(kinds, s.Kind()))
}

func (in *Inspector) look(ctx context.Context, now, then *Line) (index.State, error) {
	s, err := in.stat(now.Path, index.Observed)
	if err != nil {
		return s, err
	}
	switch now.Kind = kindOf(&s); now.Kind {
	case file, executable:
		for _, known := range []*Line{then, in.Last.Find(now.Path, now.How)} {
			if known != nil && known.Stamp == s.Stamp {
				s.Sum, s.Racy = known.Value, false
			}
		}
		if s.Sum == (key.Sum{}) {
			err = in.task.HashShared(ctx, &s)
		}
		now.Value = s.Sum
		if errors.Is(err, fs.ErrPermission) {
			now.Kind, now.Value, err = special, key.Sum{}, nil
		} else if !s.Racy {
			now.Stamp = s.Stamp
		}
	case link:
		var target string
		target, err = os.Readlink(in.task.Absolute(s.Path))
		s.Sum, now.Value = sha256.Sum256([]byte(target)), in.linkValue(s.Path, target)
	case folder:
		if path.Base(now.Path) == "node_modules" && in.holdsOnlyCaches(in.task.Absolute(now.Path)) {
			now.Kind = absent
			return in.task.StatAndHash(ctx, now.Path, index.ObservedFolder, nil)
		}
	}
	return s, err
}

// linkValue is the same in a moved checkout only if the link still leads to the same place.
func (in *Inspector) linkValue(name, target string) key.Sum {
	leadsTo := in.name(filepath.Clean(subpath.Resolve(filepath.Dir(in.task.Absolute(name)), target)))
	if rest, ok := subpath.Below(in.task.Root, target); ok {
		target = "\x00" + rest
	}
	return sha256.Sum256(key.AppendWords(nil, withoutHome(in.home, target), withoutHome(in.home, leadsTo)))
}

// holdsOnlyCaches is true for a node_modules that some tool has made only to keep its cache in.
func (in *Inspector) holdsOnlyCaches(dir string) bool {
	folder, err := os.Open(dir)
	if err != nil {
		return false
	}
	defer folder.Close()
	const most = 16
	names, _ := folder.Readdirnames(most)
	isOrdinary := func(name string) bool { return in.of(dir+"/"+name) == ordinary }
	return len(names) < most && !slices.ContainsFunc(names, isOrdinary)
}

func (in *Inspector) list(ctx context.Context, now *Line, list *List) (index.State, error) {
	s, err := in.stat(now.Path, index.ObservedFolder)
	var entries []string
	switch now.Kind = kindOf(&s); {
	case err != nil:
		return s, err
	case now.Kind == folder:
		// The hash for the fast check comes first, so that it is not newer than the names.
		if err = in.task.Hash(ctx, &s, nil); err == nil {
			entries, err = observe.ListFolder(in.task.Absolute(now.Path))
		}
	case now.Kind == absent && list.writes(now.Path):
		// The task's own folder holds nothing of anyone else's.
		now.Kind = folder
	}
	now.Value = sha256.Sum256(key.AppendWords(nil, in.visible(now.Path, entries, list, in.Own)...))
	return s, err
}

// writes reports whether the task leaves something of its own at a path.
func (l *List) writes(name string) bool {
	return l.Find(name, Made) != nil || l.Find(name, Probed) != nil || l.Find(name, Left) != nil
}

// visible returns the entries of a folder that count: not the task's own, not caches and not what is excluded.
func (in *Inspector) visible(dir string, entries []string, list *List, own func(string) bool) []string {
	return slices.DeleteFunc(entries, func(entry string) bool {
		name := path.Join(dir, observe.NameOf(entry))
		absolute := in.task.Absolute(name)
		name = in.name(absolute)
		return list.writes(name) || list.Find(name, Gone) != nil || own(name) || in.of(absolute) != ordinary ||
			in.excluded(absolute, strings.HasSuffix(entry, "/")) || entry == "node_modules/" && in.holdsOnlyCaches(absolute)
	})
}

// findProgram searches PATH as a shell does.
func (in *Inspector) findProgram(ctx context.Context, now *Line) (searched []index.State, err error) {
	for _, dir := range in.search {
		program := filepath.Join(dir, now.Path)
		if policy := in.task.Policy; policy != nil && !policy.Reads(program) {
			continue
		}
		// A folder on PATH that we may not enter is passed over by a shell too.
		if s, err := in.task.StatAndHash(ctx, in.name(program), index.Consulted, nil); err == nil {
			searched = append(searched, s)
		}
		if info, err := os.Stat(program); err == nil && info.Mode().IsRegular() && info.Mode()&0o111 != 0 {
			now.Kind, now.Value = executable, sha256.Sum256([]byte(withoutHome(in.home, in.name(realPath(program)))))
			break
		}
	}
	return searched, ctx.Err()
}

func (in *Inspector) findAbove(ctx context.Context, now *Line) (searched []index.State, err error) {
	for _, dir := range in.ancestors() {
		line := Line{Path: dir + "/" + now.Path}
		s, err := in.look(ctx, &line, nil)
		if err != nil {
			return nil, err
		}
		now.Kind = max(now.Kind, line.Kind)
		if s.Path != "" {
			searched = append(searched, s)
		}
	}
	return searched, nil
}

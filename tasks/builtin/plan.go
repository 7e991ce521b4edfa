package builtin

import (
	"io/fs"
	"os"
	"path/filepath"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
)

// The policies for a destination that exists.
const (
	overwriteReplace = "replace"
	overwriteSkip    = "skip"
	overwriteError   = "error"
)

// mapping is the options that say where CopyTask, MoveTask and SyncTask put files.
type mapping struct {
	sources
	into      string
	flatten   bool
	rename    map[string]string
	overwrite string
}

func (c *call) readMapping() mapping {
	o := c.options
	if o.fields["into"] == "" {
		o.take("into")
	}
	o.require("into")
	m := mapping{into: c.absolute(o.text("into")), overwrite: overwriteReplace}
	m.sources, m.flatten, m.rename = c.readSources(), o.flag("flatten"), o.record("rename")
	if c.Type != "SyncTask" {
		m.overwrite = o.choice("overwrite", overwriteReplace, overwriteSkip, overwriteError)
	}
	return m
}

// transfer is one file to copy or move.
type transfer struct {
	source
	// to is relative to the destination folder.
	to string
	// realFrom and realTo have no links before their last names.
	realFrom, realTo string
	// place is realTo, relative to the destination folder.
	place string
	// inPlace means that the destination already is this very file.
	inPlace bool
	// target is the text of a link's copy.
	target string
}

// plan is what a task will do. Making it changes nothing.
type plan struct {
	into      string
	transfers []*transfer
	// byName holds the transfers by their "to", skipped ones too.
	byName map[string]*transfer
	// folders holds every folder that a "to" passes through.
	folders map[string]bool
	paths   realPaths
	// anyExists is false if every selection is missing.
	anyExists bool
}

func (c *call) makePlan(m mapping) (*plan, error) {
	if err := c.checkOptions(); err != nil {
		return nil, err
	}
	files, anyExists, err := c.selectFiles(m.sources, m.into)
	if err != nil {
		return nil, err
	}
	p := &plan{into: m.into, byName: map[string]*transfer{}, folders: map[string]bool{}, paths: realPaths{}}
	p.anyExists = anyExists
	for _, file := range files {
		if err := p.add(file, m.destinationOf(file.name)); err != nil {
			return nil, err
		}
	}
	for _, t := range p.transfers {
		if p.folders[t.to] {
			return nil, failf("Destination '%s' would be both a file and a directory.", p.destination(t))
		}
	}
	return p, nil
}

func (m *mapping) destinationOf(name string) string {
	folder, base := filepath.Split(name)
	if m.flatten {
		folder = ""
	}
	if renamed, ok := m.rename[base]; ok {
		base = renamed
	}
	return filepath.Join(folder, base)
}

func (p *plan) destination(t *transfer) string { return filepath.Join(p.into, t.to) }

func (p *plan) add(file source, to string) error {
	t := &transfer{source: file, to: to, realFrom: p.paths.entry(file.path)}
	if !inside(to) {
		return failf("Source '%s' maps to '%s', which is not inside '%s'.", file.path, p.destination(t), p.into)
	}
	if other := p.byName[to]; other != nil {
		if other.realFrom == t.realFrom {
			return nil
		}
		return failf("Both '%s' and '%s' map to the same destination '%s'.", other.path, file.path, p.destination(t))
	}
	p.byName[to] = t
	p.transfers = append(p.transfers, t)
	for folder := filepath.Dir(to); folder != "." && !p.folders[folder]; folder = filepath.Dir(folder) {
		p.folders[folder] = true
	}
	return nil
}

// checkDestinations compares the plan with what is at the destination.
func (c *call) checkDestinations(p *plan, overwrite string) error {
	p.paths = realPaths{}
	realInto := p.paths.folder(p.into)
	bySource := make(map[string]*transfer, len(p.transfers))
	for _, t := range p.transfers {
		bySource[t.realFrom] = t
	}
	byDestination := make(map[string]*transfer, len(p.transfers))
	var kept []*transfer
	for _, t := range p.transfers {
		if err := c.ctx.Err(); err != nil {
			return err
		}
		path := p.destination(t)
		t.realTo = p.paths.entry(path)
		existing, err := os.Lstat(path)
		switch {
		case err != nil && !absent(err):
			return cannot("write", path, err)
		case err == nil && overwrite == overwriteSkip:
			c.logf(protocol.ChannelInfo, "Skip %s: it exists", c.shown(path))
			continue
		case err == nil && overwrite == overwriteError:
			return failf("Destination '%s' already exists.", path)
		case err == nil && existing.IsDir():
			return failf("Destination '%s' is a directory.", path)
		case !subpath.Within(realInto, t.realTo):
			return failf("Destination '%s' leaves '%s' through a link.", path, p.into)
		case byDestination[t.realTo] != nil:
			return failf("Both '%s' and '%s' map to the same destination '%s'.", byDestination[t.realTo].path, t.path, path)
		}
		t.inPlace = err == nil && t.isAt(path, existing)
		if !t.inPlace && bySource[t.realTo] != nil {
			return failf("Destination '%s' is also a source, which would be lost.", path)
		}
		t.place = relative(realInto, t.realTo)
		byDestination[t.realTo] = t
		kept = append(kept, t)
	}
	p.transfers = kept
	for _, t := range kept {
		if t.isLink() {
			if err := p.retarget(t, bySource); err != nil {
				return err
			}
		}
	}
	return nil
}

// isAt reports whether path is the source or, if the source is a link, leads to the same file.
// Replacing such a path would leave a link to itself.
func (t *transfer) isAt(path string, existing fs.FileInfo) bool {
	if !t.isLink() || os.SameFile(t.info, existing) {
		return os.SameFile(t.info, existing)
	}
	from, errFrom := os.Stat(t.path)
	to, errTo := os.Stat(path)
	return errFrom == nil && errTo == nil && os.SameFile(from, to)
}

// retarget chooses the text of a link's copy, so that a link that worked still works:
// it leads to the copy of its target if there is one, and else to the target.
func (p *plan) retarget(t *transfer, bySource map[string]*transfer) error {
	text, err := os.Readlink(t.path)
	if err != nil {
		return cannot("read", t.path, err)
	}
	t.target = text
	if filepath.IsAbs(text) || p.byName[filepath.Join(filepath.Dir(t.to), text)] != nil {
		return nil
	}
	if _, err := os.Stat(t.path); err == nil {
		target := filepath.Join(filepath.Dir(t.realFrom), text)
		if copied := bySource[p.paths.entry(target)]; copied != nil {
			target = copied.realTo
		}
		t.target = relative(filepath.Dir(t.realTo), target)
	}
	return nil
}

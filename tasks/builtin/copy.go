package builtin

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/protocol"
)

var (
	_ = register("CopyTask", "Copies files.", (*call).copy, copyOptions)
	_ = register("MoveTask", "Moves files.", (*call).move, copyOptions)
)

func copyOptions() members {
	policies := shape.OneOf("replace", "skip", "error")
	return append(mappingOptions(), shape.Optional("overwrite", policies, "What to do if a destination exists."))
}

func mappingOptions() members {
	return append(sourceOptions(intoOption()),
		shape.Optional("flatten", shape.Boolean(), "Drops the folders from each file's path."),
		shape.Optional("rename", shape.MapOf(shape.Word()), "New base names, by old ones."))
}

func (c *call) copy() error {
	o := c.options
	to := o.text("to")
	if to != "" {
		if o.has("into") {
			return failf("The 'to' and 'into' options cannot be used together.")
		}
		o.fields["into"] = to
	}
	m := c.readMapping()
	if to != "" && !strings.HasSuffix(to, "/") && len(m.from) == 1 && !m.from[0].selector {
		m.nameFile()
	}
	return c.transferAll(m, "Copy", (*copier).copy)
}

// nameFile applies the older rule that "to" is the new path of a file, unless it
// is a folder already. A missing source must not make it one.
func (m *mapping) nameFile() {
	isFolder := func(path string) bool {
		info, err := os.Stat(path)
		return err == nil && info.IsDir()
	}
	if from := m.from[0].path; !isFolder(from) && !isFolder(m.into) {
		m.rename = map[string]string{filepath.Base(from): filepath.Base(m.into)}
		m.into = filepath.Dir(m.into)
	}
}

func (c *call) move() error { return c.transferAll(c.readMapping(), "Move", (*copier).move) }

func (c *call) transferAll(m mapping, verb string, apply func(*copier, *transfer) error) error {
	p, err := c.makePlan(m)
	if err != nil {
		return err
	}
	if err := c.checkDestinations(p, m.overwrite); err != nil {
		return err
	}
	return c.applyPlan(p, verb, apply)
}

// copier applies a plan whose destinations were checked.
type copier struct {
	meter
	into *destination
	// last holds the last transfer of each file, which linked folders can select twice.
	last map[string]*transfer
}

func (c *call) applyPlan(p *plan, verb string, apply func(*copier, *transfer) error) error {
	into, err := openDestination(p.into)
	if err != nil {
		return err
	}
	defer into.close()
	k := &copier{meter: meter{call: c}, into: into, last: make(map[string]*transfer, len(p.transfers))}
	for _, t := range p.transfers {
		k.total += t.info.Size()
		if other := k.last[t.realFrom]; other == nil || other.realFrom != other.realTo {
			k.last[t.realFrom] = t
		}
	}
	for _, t := range p.transfers {
		if err := c.ctx.Err(); err != nil {
			return err
		}
		k.text = t.to
		after := k.done + t.info.Size()
		c.logf(protocol.ChannelLog, "%s %s -> %s", verb, c.shown(t.path), c.shown(p.destination(t)))
		if err := apply(k, t); err != nil {
			return err
		}
		k.add(after - k.done)
	}
	return nil
}

func (k *copier) copy(t *transfer) error { return k.duplicate(t, func(*os.File) error { return nil }) }

// duplicate copies a file or a link. It calls finish on the copy of a file before it is renamed into place.
func (k *copier) duplicate(t *transfer, finish func(*os.File) error) error {
	if t.inPlace {
		return nil
	}
	if t.isLink() {
		return k.into.link(t.place, t.target)
	}
	from, info, err := openRegular(t.realFrom)
	if err != nil {
		return cannot("read", t.path, err)
	}
	defer func() { _ = from.Close() }()
	return k.into.write(t.place, info.Mode(), func(to *os.File) error {
		if err := k.streamFile(to, from); err != nil {
			return err
		}
		return finish(to)
	})
}

func (k *copier) move(t *transfer) error {
	if k.last[t.realFrom] != t {
		return k.copy(t)
	}
	// A rename does nothing between two hard links. Where case is ignored, though,
	// two spellings can be one name, and removing it would lose the file.
	if t.inPlace && strings.EqualFold(t.realFrom, t.realTo) || !t.inPlace && !t.isLink() {
		if _, err := k.into.folder(filepath.Dir(t.place)); err != nil {
			return err
		}
		if err := os.Rename(t.realFrom, t.realTo); !errors.Is(err, syscall.EXDEV) {
			return cannot("move", t.path, err)
		}
	}
	return k.copyAndRemove(t)
}

func (k *copier) copyAndRemove(t *transfer) error {
	err := k.duplicate(t, func(to *os.File) error {
		if err := os.Chtimes(to.Name(), time.Time{}, t.info.ModTime()); err != nil {
			return err
		}
		return to.Sync() // it is about to be the only copy
	})
	if err != nil {
		return err
	}
	return cannot("remove", t.path, os.Remove(t.realFrom))
}

package cache

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/tasks/fileset"
)

// stamp is a hash of what stat says about a path: size, mtime, ctime, inode and
// mode. It is 0 for a path with nothing at it.
type stamp uint64

// role is why a path matters to a task. The numbers are stored in the index.
type role byte

const (
	// asInput covers a link and what it leads to.
	asInput role = iota
	// asConsulted is what the search for inputs listed, looked up or read: a folder, a path or one of git's files.
	asConsulted
	// asOutput covers a link itself, and a folder without what is in it.
	asOutput
	asMetadata
)

// kind is the type of a file, as keys and entries name it.
type kind string

const (
	kindAbsent     kind = ""
	kindFile       kind = "file"
	kindExecutable kind = "executable"
	kindLink       kind = "link"
	kindFolder     kind = "folder"
	// kindSpecial is a FIFO, a socket or a device. It is never opened.
	kindSpecial kind = "special"
)

func kindOf(mode uint16) kind {
	switch mode & unix.S_IFMT {
	case 0:
		return kindAbsent
	case unix.S_IFREG:
		if mode&0o100 != 0 {
			return kindExecutable
		}
		return kindFile
	case unix.S_IFLNK:
		return kindLink
	case unix.S_IFDIR:
		return kindFolder
	}
	return kindSpecial
}

func (k kind) regular() bool { return k == kindFile || k == kindExecutable }

// sighting is what was at a path at one moment.
type sighting struct {
	// path is relative to the root.
	path  string
	stamp stamp
	// sum is the fingerprint of the contents, once they are read.
	sum  fingerprint
	mode uint16
	role role
	// young means that the contents could change again and keep this stamp.
	young bool
	// implicit marks an input that the task need not declare.
	implicit bool
	// origin is for outputs.
	origin origin

	// The rest is not stored. For a link that is followed, it is about the far end.
	farMode  uint16
	size     int64
	modified int64
}

func (s *sighting) kind() kind { return kindOf(s.mode) }

// vouchesFor reports whether s, seen earlier, gives the contents of now.
func (s *sighting) vouchesFor(now *sighting) bool {
	return s != nil && !s.young && s.stamp == now.stamp && s.role == now.role
}

// look takes a path's stamp. That nothing is there is not an error.
func (c *Cache) look(path string, as role) (sighting, error) {
	return c.lookFrom(unopened, path, as, c.clock.now())
}

// unopened stands for the root where only its path is at hand.
const unopened = -1

// lookFrom is look with a descriptor that leads to the root, or unopened. The time now is from before the call.
func (c *Cache) lookFrom(folder int, path string, as role, now int64) (sighting, error) {
	s, name := sighting{path: path, role: as}, path
	if folder == unopened {
		folder, name = unix.AT_FDCWD, c.absolute(path)
	}
	var st unix.Stat_t
	if err := fileset.Stat(folder, name, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		if leadsNowhere(err) {
			return s, nil
		}
		return s, &fs.PathError{Op: "stat", Path: c.absolute(path), Err: err}
	}
	s.mode = uint16(st.Mode)
	if as == asOutput && !s.kind().regular() && s.kind() != kindLink {
		s.stamp = stamp(s.mode)
		return s, nil
	}
	s.add(&st, c.clock.tooRecent(&st, now))
	if as != asOutput && s.kind() == kindLink {
		if s.farMode = 0; !c.reads(c.absolute(path)) {
			return s, nil
		}
		switch err := fileset.Stat(folder, name, &st, 0); {
		case err == nil:
			s.add(&st, c.clock.tooRecent(&st, now))
		case !leadsNowhere(err):
			return s, &fs.PathError{Op: "stat", Path: c.absolute(path), Err: err}
		}
	}
	return s, nil
}

func leadsNowhere(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP)
}

func (s *sighting) add(st *unix.Stat_t, young bool) {
	var fields [6 * 8]byte
	for i, field := range [...]uint64{
		uint64(s.stamp), uint64(st.Size), uint64(st.Mtim.Nano()), uint64(st.Ctim.Nano()), st.Ino, uint64(st.Mode),
	} {
		binary.LittleEndian.PutUint64(fields[i*8:], field)
	}
	s.stamp = stamp(xxhash.Sum64(fields[:]))
	s.farMode, s.size, s.modified = uint16(st.Mode), st.Size, st.Mtim.Nano()
	s.young = s.young || young
}

// read fills in the fingerprint of what look saw, from earlier if that still holds.
// Where only a change matters, it reads no more than the stamp could miss.
func (c *Cache) read(ctx context.Context, s, earlier *sighting) (err error) {
	far := kindOf(s.farMode)
	switch {
	case earlier.vouchesFor(s):
		s.sum, s.young = earlier.sum, false
	case s.role == asConsulted:
		if !s.young || !c.reads(c.absolute(s.path)) {
			return nil
		}
		if far == kindFolder {
			s.sum, err = listingOf(c.absolute(s.path))
		} else if far.regular() {
			s.sum, err = c.copyFile(ctx, io.Discard, c.absolute(s.path), s.size)
		}
	case s.role == asMetadata && (!s.young || !s.kind().regular()):
	case s.role == asMetadata:
		// The cache folder need not lie where a confined task may read.
		s.sum, err = (&Cache{store: c.store}).copyFile(ctx, io.Discard, c.absolute(s.path), s.size)
	case s.kind().regular():
		s.sum, err = c.copyFile(ctx, io.Discard, c.absolute(s.path), s.size)
	case s.kind() == kindLink:
		if !c.reads(filepath.Dir(c.absolute(s.path))) {
			return c.denied(c.absolute(s.path))
		}
		var target string
		if target, err = os.Readlink(c.absolute(s.path)); err != nil {
			return err
		}
		s.sum = sha256.Sum256([]byte(target))
		if s.role == asOutput {
			return nil
		}
		var contents fingerprint
		if far.regular() {
			contents, err = c.copyFile(ctx, io.Discard, c.absolute(s.path), s.size)
		}
		s.sum = sha256.Sum256(fmt.Appendf(nil, "%s %s %s", s.sum, far, contents))
	}
	return err
}

// see looks at a path and reads it.
func (c *Cache) see(ctx context.Context, path string, as role, earlier *sighting) (sighting, error) {
	s, err := c.look(path, as)
	if err == nil {
		err = c.read(ctx, &s, earlier)
	}
	return s, err
}

func listingOf(dir string) (fingerprint, error) {
	entries, err := os.ReadDir(dir)
	hash := sha256.New()
	for _, entry := range entries {
		_, _ = fmt.Fprintf(hash, "%d %s/", entry.Type(), entry.Name())
	}
	return fingerprint(hash.Sum(nil)), err
}

// sightings finds earlier sightings by path.
type sightings map[string]*sighting

func byPath(list []sighting, as role) sightings {
	found := make(sightings, len(list))
	for i := range list {
		if list[i].role == as {
			found[list[i].path] = &list[i]
		}
	}
	return found
}

package builtin

import (
	"archive/zip"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

const (
	defaultMaxUnzipBytes = 4 << 30
	maxUnzipEntries      = 1_000_000
	maxLinkBytes         = 4096
)

// The systems that record a mode, and allow a backslash in a name.
const (
	creatorUnix  = 3
	creatorMacOS = 19
)

// member is an entry of an archive that is to be extracted.
type member struct {
	*zip.File
	// name is clean and relative to the destination.
	name string
	kind fs.FileMode
	// target is the text of a link.
	target string
}

type unzipper struct {
	meter
	archive string
	members []member
}

var _ = register("UnzipTask", "Extracts a zip archive.", (*call).unzip, func() members {
	return members{shape.Required("archive", shape.Word(), "The zip file."), intoOption(), includeOption(),
		shape.Optional("maxBytes", shape.Positive(), "The most that the entries may expand to.")}
})

func (c *call) unzip() error {
	o := c.options
	o.require("archive", "into")
	u := &unzipper{meter: meter{call: c}, archive: c.absolute(o.text("archive"))}
	into := c.absolute(o.text("into"))
	include := c.fromRoot(into, o.texts("include"))
	maxBytes := o.integer("maxBytes", 1, defaultMaxUnzipBytes)
	if err := c.checkOptions(); err != nil {
		return err
	}
	included, err := fileset.Any(include...)
	if err != nil {
		return err
	}
	file, info, err := openRegular(u.archive)
	if absent(err) {
		return failf("Archive '%s' does not exist.", u.archive)
	} else if err != nil {
		return cannot("read the archive", u.archive, err)
	}
	defer func() { _ = file.Close() }()
	reader, err := zip.NewReader(file, info.Size())
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return cannot("read the archive", u.archive, err)
	}
	wanted := func(name string) bool { return include == nil || included.Match(name) }
	if err := u.choose(reader.File, wanted, maxBytes); err != nil {
		return err
	}
	if err := checkLinks(into, u.members); err != nil {
		return err
	}
	if err := u.extractAll(into); err != nil {
		return err
	}
	c.logf(protocol.ChannelInfo, "Unzipped %s into %s", count(len(u.members), "item"), c.shown(into))
	return nil
}

func escapes(entry *zip.File) error {
	return failf("Archive entry '%s' escapes the destination directory.", entry.Name)
}

func fromUnix(entry *zip.File) bool {
	creator := entry.CreatorVersion >> 8
	return creator == creatorUnix || creator == creatorMacOS
}

// decodeName reads a name that is not UTF-8 in the format's default code page.
func decodeName(name string) string {
	if utf8.ValidString(name) {
		return name
	}
	decoded, _ := charmap.CodePage437.NewDecoder().String(name) // Every byte has a character.
	return decoded
}

// choose picks and checks the members. It can trust the sizes that they state,
// since the reader fails an entry that turns out larger.
func (u *unzipper) choose(entries []*zip.File, included func(string) bool, maxBytes int64) error {
	if len(entries) > maxUnzipEntries {
		return failf("Archive '%s' has more than the limit of %d entries.", u.archive, maxUnzipEntries)
	}
	for _, entry := range entries {
		slashed := strings.ReplaceAll(entry.Name, `\`, "/")
		if !filepath.IsLocal(slashed) || !filepath.IsLocal(entry.Name) {
			return escapes(entry)
		}
		name := entry.Name
		if !fromUnix(entry) {
			name = decodeName(slashed)
		}
		m := member{File: entry, name: filepath.Clean(name), kind: entry.Mode().Type()}
		if strings.HasSuffix(name, "/") {
			m.kind = fs.ModeDir
		}
		if m.name == "." || !included(m.name) {
			continue
		}
		if entry.UncompressedSize64 > uint64(maxBytes-u.total) {
			return failf("Archive '%s' expands past the limit of %d bytes. Set the 'maxBytes' option to allow more.",
				u.archive, maxBytes)
		}
		u.total += int64(entry.UncompressedSize64)
		if err := u.inspect(&m); err != nil {
			return err
		}
		u.members = append(u.members, m)
	}
	return nil
}

// inspect refuses what cannot be extracted, and reads the target of a link.
func (u *unzipper) inspect(m *member) error {
	const encrypted = 1
	switch {
	case m.Flags&encrypted != 0:
		return u.unreadable(m, errors.New("it is encrypted"))
	case m.Method != zip.Store && m.Method != zip.Deflate:
		return u.unreadable(m, zip.ErrAlgorithm)
	case m.kind == fs.ModeDir:
	case m.kind == fs.ModeSymlink && m.UncompressedSize64 > maxLinkBytes:
		return u.unreadable(m, errors.New("the link's target is too long"))
	case m.kind == fs.ModeSymlink:
		var target strings.Builder
		err := u.read(m, &target)
		m.target = target.String()
		return err
	default:
		m.kind = 0 // "zip -" marks what it read from a pipe as a FIFO
	}
	return nil
}

func (u *unzipper) unreadable(m *member, cause error) error {
	return failf("Cannot extract '%s' from '%s': %v.", m.Name, u.archive, rootCause(cause))
}

func (u *unzipper) read(m *member, to io.Writer) error {
	content, err := m.Open()
	if err != nil {
		return u.unreadable(m, err)
	}
	defer func() { _ = content.Close() }()
	if err := u.stream(to, content); err != nil {
		return u.unreadable(m, err)
	}
	return nil
}

func (u *unzipper) extractAll(path string) error {
	into, err := openDestination(path)
	if err != nil {
		return err
	}
	defer into.close()
	for i := range u.members {
		if err := u.call.ctx.Err(); err != nil {
			return err
		}
		if err := u.extract(into, &u.members[i]); err != nil {
			return err
		}
	}
	return nil
}

func (u *unzipper) extract(into *destination, m *member) error {
	u.text = m.name
	mode := m.Mode().Perm()
	if !fromUnix(m.File) || mode == 0 {
		mode = defaultMode
	}
	switch m.kind {
	case fs.ModeSymlink:
		return into.link(m.name, m.target)
	case fs.ModeDir:
		folder, err := into.folder(m.name)
		if err != nil || mode == defaultMode {
			return err
		}
		// The owner keeps every right, or the next run could not replace the files.
		return cannot("set the mode of", filepath.Join(into.path, m.name), folder.Chmod(".", mode|0o700))
	}
	return into.write(m.name, mode, func(file *os.File) error { return u.read(m, file) })
}

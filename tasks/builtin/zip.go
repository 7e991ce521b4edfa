package builtin

import (
	"archive/zip"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/flate"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/protocol"
)

var _ = register("ZipTask", "Writes a zip archive.", (*call).zip, func() members {
	return append(sourceOptions(shape.Required("archive", shape.Word(), "The zip file.")),
		shape.Optional("prefix", shape.Text(), "A folder to put every entry under."))
})

func (c *call) zip() error {
	o := c.options
	o.require("archive")
	from, archive := c.readSources(), c.absolute(o.text("archive"))
	prefix := strings.TrimLeft(o.optionalText("prefix"), "/")
	if err := c.checkOptions(); err != nil {
		return err
	}
	if info, err := os.Stat(archive); err == nil && info.IsDir() {
		return failf("Destination '%s' is a directory.", archive)
	}
	files, _, err := c.selectFiles(from, archive)
	if err != nil {
		return err
	}
	z := &zipper{meter: meter{call: c}, entries: make(map[string]source, len(files))}
	paths := realPaths{}
	realArchive := paths.entry(archive)
	for _, file := range files {
		name := filepath.Join(prefix, file.name)
		other, taken := z.entries[name]
		switch {
		case paths.entry(file.path) == realArchive, file.isLink() && paths.folder(file.path) == realArchive:
		case !inside(name):
			return failf("Source '%s' maps to the archive entry '%s', which would escape its directory.", file.path, name)
		case !taken:
			z.entries[name] = file
			z.total += file.info.Size()
		case other.path != file.path:
			return failf("Multiple source files map to the same archive entry '%s'.", name)
		}
	}
	for name := range z.entries {
		for folder := filepath.Dir(name); folder != "."; folder = filepath.Dir(folder) {
			if _, taken := z.entries[folder]; taken {
				return failf("Multiple source files map to the same archive entry '%s'.", folder)
			}
		}
	}
	if err := writeOne(archive, z.write); err != nil {
		return err
	}
	c.logf(protocol.ChannelInfo, "Zipped %s into %s", count(len(z.entries), "file"), c.shown(archive))
	return nil
}

// zipper writes an archive whose bytes depend only on names, contents and modes.
type zipper struct {
	meter
	entries map[string]source
}

func (z *zipper) write(file *os.File) error {
	compressor, err := flate.NewWriter(nil, flate.DefaultCompression)
	if err != nil {
		return err
	}
	archive := zip.NewWriter(file)
	archive.RegisterCompressor(zip.Deflate, func(to io.Writer) (io.WriteCloser, error) {
		compressor.Reset(to)
		return compressor, nil
	})
	for _, name := range slices.Sorted(maps.Keys(z.entries)) {
		if err := z.call.ctx.Err(); err != nil {
			return err
		}
		z.text = name
		if err := z.writeEntry(archive, name); err != nil {
			return err
		}
	}
	return archive.Close()
}

func (z *zipper) writeEntry(archive *zip.Writer, name string) error {
	from := z.entries[name]
	// The format starts in 1980; a month later is valid in every time zone.
	header := &zip.FileHeader{Name: name, Modified: time.Date(1980, time.February, 1, 0, 0, 0, 0, time.UTC)}
	var content io.Reader
	if target, ok := z.storedLink(name); ok {
		header.SetMode(fs.ModeSymlink | fs.ModePerm)
		content = strings.NewReader(target)
	} else {
		file, info, err := openRegular(from.path)
		if err != nil {
			return cannot("read", from.path, err)
		}
		defer func() { _ = file.Close() }()
		header.SetMode(info.Mode().Perm())
		header.Method, content = zip.Deflate, file
		z.total += info.Size() - from.info.Size()
	}
	entry, err := archive.CreateHeader(header)
	if err != nil {
		return err
	}
	return z.stream(entry, content)
}

// storedLink returns the text of a link that stays one. A link to a file that is
// not in the archive would be useless there, so it gives its content instead.
func (z *zipper) storedLink(name string) (target string, ok bool) {
	from := z.entries[name]
	target, err := os.Readlink(from.path) // It fails for what is no link.
	if err != nil {
		return "", false
	}
	if _, stored := z.entries[filepath.Join(filepath.Dir(name), target)]; stored && !filepath.IsAbs(target) {
		return target, true
	}
	info, err := os.Stat(from.path)
	return target, err != nil || !info.Mode().IsRegular()
}

package builtin

import (
	"archive/zip"
	"bytes"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// pack writes a.zip from "name=content" and "name>target", after edit has had its way with each header.
func (b *bench) pack(entries string, edit func(*zip.FileHeader)) {
	var data bytes.Buffer
	archive := zip.NewWriter(&data)
	for entry := range strings.SplitSeq(entries, " ") {
		name, content, isLink := strings.Cut(entry, ">")
		mode := fs.ModeSymlink | 0o777
		if !isLink {
			name, content, _ = strings.Cut(entry, "=")
			mode = 0o644
		}
		size := uint64(len(content))
		header := &zip.FileHeader{Name: name, CRC32: crc32.ChecksumIEEE([]byte(content)), CompressedSize64: size,
			UncompressedSize64: size}
		header.SetMode(mode)
		if edit != nil {
			edit(header)
		}
		writer, err := archive.CreateRaw(header)
		check.NoError(b.t, err)
		_, err = writer.Write([]byte(content))
		check.NoError(b.t, err)
	}
	check.NoError(b.t, errors.Join(archive.Close(), os.WriteFile(b.path("a.zip"), data.Bytes(), 0o644)))
}

func TestUnzipRefusesEscapesBeforeWriting(t *testing.T) {
	b := newBench(t, map[string]string{"beside/x": "mine", "out/keep": "1"})
	check.NoError(t, os.Symlink("../beside", b.path("out/old")))
	for entries, culprit := range map[string]string{
		"../beside/x=bad":           "../beside/x",
		"a/../../beside/x=bad":      "a/../../beside/x",
		`..\beside\x=bad`:           `..\beside\x`,
		b.path("beside/x") + "=bad": b.path("beside/x"),
		"l>../beside":               "l",
		"l>" + b.path("beside"):     "l",
		"l>../beside l/x=bad":       "l/x",
		"here>. here/l>../beside":   "here/l",
		"l>d/up/../beside d/up>..":  "l",
		"old/x=bad":                 "old/x",
		"old/":                      "old/",
		"l>old/x":                   "l",
	} {
		b.pack("first=1 "+entries, nil)
		b.fails("UnzipTask", object{"archive": "a.zip", "into": "out"},
			"Archive entry '"+culprit+"' escapes the destination directory.")
		b.holds("beside", "x=mine")
		b.holds("out", "keep=1 old>../beside")
	}
}

func TestUnzipKeepsLinksThatStayInside(t *testing.T) {
	b := newBench(t, map[string]string{"beside": "mine", "out/keep": "1"})
	check.NoError(t, os.Symlink("../beside", b.path("out/file")))
	b.pack("./ d/ d/a=1 d/up>.. l>d l/b=2 knot>knot file=new", nil)
	for range 2 {
		check.NoError(t, b.run("UnzipTask", object{"archive": "a.zip", "into": "out"}))
		b.holds("out", "d/a=1 d/b=2 d/up>.. file=new keep=1 knot>knot l>d")
		b.holds("beside", ".=mine")
	}
}

func TestUnzipRefusesDamageAndBombs(t *testing.T) {
	b := newBench(t, map[string]string{"out/a": "old"})
	for message, edit := range map[string]func(*zip.FileHeader){
		"expands past the limit of 4294967296 bytes": func(h *zip.FileHeader) { h.UncompressedSize64 = 3 << 30 },
		"expands past the limit":                     func(h *zip.FileHeader) { h.UncompressedSize64 = 1<<64 - 1 },
		"not a valid zip file":                       func(h *zip.FileHeader) { h.UncompressedSize64 = 1 },
		"checksum error":                             func(h *zip.FileHeader) { h.CRC32++ },
		"encrypted":                                  func(h *zip.FileHeader) { h.Flags |= 1 },
		"unsupported compression":                    func(h *zip.FileHeader) { h.Method = 12 },
	} {
		b.pack("a=123 b=456", edit)
		b.fails("UnzipTask", object{"archive": "a.zip", "into": "out"}, message)
		b.holds("out", "a=old")
	}
	b.pack("a=123 b=456", nil)
	b.fails("UnzipTask", object{"archive": "a.zip", "into": "out", "maxBytes": 5}, "limit of 5 bytes")
	check.NoError(t, b.run("UnzipTask", object{"archive": "a.zip", "into": "out", "maxBytes": 6}))
	b.holds("out", "a=123 b=456")
}

func TestUnzipReadsArchivesFromWindows(t *testing.T) {
	b := newBench(t, nil)
	b.pack("d\\ d\\caf\x82=1 d\\thé=2", func(h *zip.FileHeader) { h.CreatorVersion, h.ExternalAttrs = 0, 0 })
	check.NoError(t, b.run("UnzipTask", object{"archive": "a.zip", "into": "out"}))
	b.holds("out", "d/café=1 d/thé=2")
}

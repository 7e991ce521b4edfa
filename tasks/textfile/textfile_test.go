package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/nadle-go/nadle/internal/check"
)

func TestEncodingsReadAlike(t *testing.T) {
	const text = "{\r\n  \"name\": \"café 😀\"\r\n}\r\n"
	for name, saved := range map[string]encoding.Encoding{
		"UTF-8":              unicode.UTF8,
		"UTF-8 with mark":    unicode.UTF8BOM,
		"UTF-16LE":           unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":           unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16LE with mark": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE with mark": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		for _, content := range []string{text, "\ufeff" + text} {
			data, err := saved.NewEncoder().Bytes([]byte(content))
			path := filepath.Join(t.TempDir(), "package.json")
			check.NoError(t, errors.Join(err, os.WriteFile(path, data, 0o644)))
			if got, err := Read(path); string(got) != text || err != nil {
				t.Errorf("%s: got %q, %v", name, got, err)
			}
		}
	}
}

func TestOtherBytesAreKept(t *testing.T) {
	for _, text := range []string{"", "a", "caf\xe9", "\xbb\xbfx"} {
		if got, err := Decode([]byte(text)); string(got) != text || err != nil {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func TestRefusalsNameFileAndCause(t *testing.T) {
	holding := func(content string) func(string) error {
		return func(path string) error { return os.WriteFile(path, []byte(content), 0o644) }
	}
	for cause, create := range map[string]func(string) error{
		"line 2 is not valid UTF-16": holding("\xff\xfea\x00\n\x00b"),
		"line 1 is not valid UTF-16": holding("\xff\xfe\x00\xd8a\x00"),
		"UTF-32":                     holding("\xff\xfe\x00\x00a\x00\x00\x00"),
		"not a regular file":         func(path string) error { return syscall.Mkfifo(path, 0o644) },
		"is a directory":             func(path string) error { return os.Mkdir(path, 0o755) },
		"limit of 64 MiB": func(path string) error {
			return errors.Join(holding("")(path), os.Truncate(path, maxSize+1))
		},
	} {
		path := filepath.Join(t.TempDir(), "file")
		check.NoError(t, create(path))
		if _, err := Read(path); err == nil || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v", cause, err)
		}
	}
	if _, err := Read(filepath.Join(t.TempDir(), "ghost")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}
}

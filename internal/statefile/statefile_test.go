package statefile

import (
	"bytes"
	"encoding/binary"
	"path/filepath"
	"testing"
)

func TestAFileIsReadOnlyWholeAndWithItsHeader(t *testing.T) {
	path, data := filepath.Join(t.TempDir(), "state"), []byte("data")
	Write(path, "v1\n", data)
	if got, other := Read(path, "v1\n"), Read(path, "v2\n"); !bytes.Equal(got, data) || other != nil {
		t.Errorf("read %q, and %q with another header", got, other)
	}
	file := Encode("v1\n", data)
	for i := range file {
		flipped := bytes.Clone(file)
		flipped[i] ^= 1
		if Decode("v1\n", file[:i]) != nil || Decode("v1\n", flipped) != nil {
			t.Errorf("damage at byte %d went unnoticed", i)
		}
	}
}

func TestDecoderNoticesEveryCut(t *testing.T) {
	data := AppendText(binary.AppendUvarint(AppendText(nil, "one"), 300), "two")
	for end := range len(data) + 1 {
		d := NewDecoder(data[:end])
		text, number, last := d.Text(), d.Number(), d.Bytes()
		whole := end == len(data)
		if whole != (d.Err == nil) || whole && (text != "one" || number != 300 || string(last) != "two") {
			t.Errorf("%d bytes gave %q, %d, %q, %v", end, text, number, last, d.Err)
		}
	}
}

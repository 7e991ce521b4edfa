package terminal

import (
	"bytes"
	"errors"
	"unicode/utf8"
)

// Key is a typed character or one of the keys below.
type Key rune

// The keys that dialogs know.
const (
	KeyUp        Key = -1
	KeyDown      Key = -2
	KeyPageUp    Key = -3
	KeyPageDown  Key = -4
	KeyFirst     Key = -5   // Home
	KeyLast      Key = -6   // End
	KeyEnd       Key = 0x04 // Ctrl-D
	KeyEnter     Key = '\n'
	KeyEraseLine Key = 0x15 // Ctrl-U
	KeyEraseWord Key = 0x17 // Ctrl-W
	KeyEscape    Key = 0x1b
	KeyBackspace Key = 0x7f
)

// errNoKey means that nothing came in time, or nothing that a dialog knows.
var errNoKey = errors.New("no key")

// CutKey decodes the first key of what was typed. It is 0 for one that has no name here.
func CutKey(typed []byte) (key Key, rest []byte) {
	source := bytes.NewBuffer(typed)
	key, _ = readKey(source.ReadByte)
	return key, source.Bytes()
}

// readKey decodes one key from a source of bytes.
func readKey(next func() (byte, error)) (Key, error) {
	b, err := next()
	switch {
	case err != nil:
		return 0, err
	case b == '\r':
		return KeyEnter, nil
	case b == '\b':
		return KeyBackspace, nil
	case Key(b) == KeyEscape:
		return readSequence(next)
	}
	char := []byte{b}
	for !utf8.FullRune(char) {
		if b, err = next(); err != nil {
			return 0, err
		}
		char = append(char, b)
	}
	if !utf8.Valid(char) {
		return 0, errNoKey
	}
	r, _ := utf8.DecodeRune(char)
	return Key(r), nil
}

// readSequence decodes what follows an escape byte.
func readSequence(next func() (byte, error)) (Key, error) {
	b, err := next()
	if err != nil || Key(b) == KeyEscape {
		return KeyEscape, nil //nolint:nilerr // With nothing after it, the byte was the key itself.
	}
	if b != '[' && b != 'O' {
		return 0, errNoKey
	}
	// Parameters come before the final byte, which is at least '@'.
	var sequence []byte
	for b = 0; b < '@'; sequence = append(sequence, b) {
		if b, err = next(); err != nil {
			return 0, err
		}
	}
	if b != '~' {
		sequence = []byte{b}
	}
	switch string(sequence) {
	case "A":
		return KeyUp, nil
	case "B":
		return KeyDown, nil
	case "5~":
		return KeyPageUp, nil
	case "6~":
		return KeyPageDown, nil
	case "H", "1~", "7~":
		return KeyFirst, nil
	case "F", "4~", "8~":
		return KeyLast, nil
	}
	return 0, errNoKey
}

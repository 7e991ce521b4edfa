package terminal

import (
	"errors"
	"unicode/utf8"
)

// Key is a typed character or one of the keys below.
type Key rune

// The keys that dialogs know.
const (
	KeyUp        Key = -1
	KeyDown      Key = -2
	KeyEnd       Key = 0x04 // Ctrl-D
	KeyEnter     Key = '\n'
	KeyEraseLine Key = 0x15 // Ctrl-U
	KeyEraseWord Key = 0x17 // Ctrl-W
	KeyEscape    Key = 0x1b
	KeyBackspace Key = 0x7f
)

// errNoKey means that nothing came in time, or nothing that a dialog knows.
var errNoKey = errors.New("no key")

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
	for b = 0; b < '@'; {
		if b, err = next(); err != nil {
			return 0, err
		}
	}
	switch b {
	case 'A':
		return KeyUp, nil
	case 'B':
		return KeyDown, nil
	}
	return 0, errNoKey
}

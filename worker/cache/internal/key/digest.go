package key

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// The three kinds of SHA-256 digest are distinct types, so that none can stand in for another.
type (
	// Key names an entry. It covers all that decides a task's outputs.
	Key [sha256.Size]byte
	// Sum stands for contents: of a file, of a value or of a task's outputs.
	Sum [sha256.Size]byte
	// DispatchHash stands for a dispatch, without the contents of any file.
	DispatchHash [sha256.Size]byte
)

func (k Key) String() string { return hex.EncodeToString(k[:]) }
func (s Sum) String() string { return hex.EncodeToString(s[:]) }

// MarshalText writes hexadecimal digits.
func (k Key) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText reads hexadecimal digits.
func (k *Key) UnmarshalText(text []byte) error { return (*Sum)(k).UnmarshalText(text) }

// MarshalText writes hexadecimal digits.
func (s Sum) MarshalText() ([]byte, error) { return Key(s).MarshalText() }

// UnmarshalText reads hexadecimal digits.
func (s *Sum) UnmarshalText(text []byte) error {
	if len(text) != 2*len(s) {
		return fmt.Errorf("%q is not a SHA-256 digest", text)
	}
	_, err := hex.Decode(s[:], text)
	return err
}

// AppendWords encodes a list for hashing, so that no two lists give the same bytes.
func AppendWords(to []byte, words ...string) []byte {
	to = binary.AppendUvarint(to, uint64(len(words)))
	for _, word := range words {
		to = append(binary.AppendUvarint(to, uint64(len(word))), word...)
	}
	return to
}

// Escape quotes a name that JSON would alter, and any that could be taken for such a one.
func Escape(name string) string {
	if utf8.ValidString(name) && !strings.HasPrefix(name, `"`) {
		return name
	}
	return strconv.Quote(name)
}

// Unescape undoes Escape.
func Unescape(name string) string {
	if strings.HasPrefix(name, `"`) {
		if plain, err := strconv.Unquote(name); err == nil {
			return plain
		}
	}
	return name
}

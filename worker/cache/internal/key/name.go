package key

import (
	"crypto/sha256"
	"fmt"
	"strings"
)

// Name is a task's id as a file name, under which its entries, index and log are stored. No two ids have the same.
type Name string

// maxPlainName leaves room for a hash and an extension in a 255-byte name.
const maxPlainName = 160

// NameOf turns colons into underscores. Where that would be ambiguous, unsafe or too
// long, it adds a plus and a hash; an id with a plus of its own always gets one.
func NameOf(id string) Name {
	plain := len(id) <= maxPlainName
	name := strings.Map(func(r rune) rune {
		switch {
		case r == ':':
			return '_'
		case r == '_' || r == '+':
			plain = false
		case r == '/' || r < ' ' || r == '\uFFFD':
			plain = false
			return '_'
		}
		return r
	}, id)
	if plain {
		return Name(name)
	}
	name = strings.ToValidUTF8(name[:min(len(name), maxPlainName)], "")
	sum := sha256.Sum256([]byte(id))
	return Name(fmt.Sprintf("%s+%x", name, sum[:12]))
}

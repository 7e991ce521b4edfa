package snapshot

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/json"

	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/tasks/script/record"
)

// A config can put a variable's value anywhere in its tasks, and in any form. So the snapshot is encrypted with its
// environment hash, which is stored nowhere: only a process that has those values already can read it. The names of
// the variables come first, unencrypted.

func encrypt(identity digest, r *record.Record, data []byte) []byte {
	read := record.Record{Variables: r.Variables, AllVariables: r.AllVariables, WorkingDir: r.WorkingDir}
	read.Terminals = r.Terminals
	names, _ := json.Marshal(read) // It holds only strings and bools.
	return cipherFor(identity, &read).Seal(statefile.AppendText(nil, names), nil, data, nil)
}

// decrypt returns nil unless the identity and the variables are those that encrypt saw.
func decrypt(identity digest, file []byte) []byte {
	var read record.Record
	d := statefile.NewDecoder(file)
	if json.Unmarshal(d.Bytes(), &read) != nil {
		return nil
	}
	data, _ := cipherFor(identity, &read).Open(d.Rest()[:0], nil, d.Rest(), nil)
	return data
}

func cipherFor(identity digest, read *record.Record) cipher.AEAD {
	key := environmentHash(identity, read)
	// Neither call fails for a key of 32 bytes.
	block, _ := aes.NewCipher(key[:])
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

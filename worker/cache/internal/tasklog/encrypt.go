package tasklog

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/json"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// A task needs its checkpoint back as it saved it, so no value in it can be masked. One that holds a value from the
// environment is encrypted with that value instead, and only a run that has the same one resumes from it.

// encryptedVersion is the version of such a checkpoint's file.
const encryptedVersion = 2

// encrypt moves State to Encrypted, if it holds a value from env.
func (f *checkpointFile) encrypt(env []string) {
	for _, v := range occurring(variablesOf(env), stringsIn(f.State)) {
		if !slices.Contains(f.Variables, v.name) {
			f.Variables = append(f.Variables, v.name)
		}
	}
	if len(f.Variables) > 0 {
		f.Version, f.Encrypted, f.State = encryptedVersion, f.cipher(env).Seal(nil, nil, f.State, nil), nil
	}
}

// decrypt undoes encrypt, and reports whether the file has a state now.
func (f *checkpointFile) decrypt(env []string) bool {
	if f.Version != encryptedVersion {
		return true
	}
	state, err := f.cipher(env).Open(nil, nil, f.Encrypted, nil)
	f.Version, f.State = 1, state
	return err == nil
}

func (f *checkpointFile) cipher(env []string) cipher.AEAD {
	values := make([]string, len(f.Variables))
	for _, pair := range env {
		name, value, _ := strings.Cut(pair, "=")
		if i := slices.Index(f.Variables, name); i >= 0 {
			values[i] = value
		}
	}
	secret := sha256.Sum256(key.AppendWords([]byte("checkpoint"), values...))
	// Neither call fails for a key of 32 bytes.
	block, _ := aes.NewCipher(secret[:])
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

// stringsIn returns valid JSON, followed by its strings without their escapes.
func stringsIn(state json.RawMessage) []byte {
	text := slices.Clip(state)
	if !bytes.Contains(state, []byte(`\`)) {
		return text
	}
	decoder := json.NewDecoder(bytes.NewReader(state))
	decoder.UseNumber()
	for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
		if s, ok := token.(string); ok {
			text = append(append(text, '\n'), s...)
		}
	}
	return text
}

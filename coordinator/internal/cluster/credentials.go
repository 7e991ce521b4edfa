package cluster

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/nats-io/nkeys"

	"github.com/nadle-go/nadle/tasks/textfile"
)

// credentials reads the credentials file. Like the client's own option, it runs for each connection, expands variables
// and ~ in the path, and takes a named pipe. Unlike that, it also takes a byte-order mark and UTF-16.
func (c Config) credentials() ([]byte, error) {
	path := os.ExpandEnv(c.Creds)
	if rest, ok := strings.CutPrefix(path, "~"); ok {
		path = filepath.Join(os.Getenv("HOME"), rest)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.Creds, err)
	}
	return text, nil
}

func (c Config) userJWT() (string, error) {
	text, err := c.credentials()
	if err != nil {
		return "", err
	}
	return nkeys.ParseDecoratedJWT(text)
}

// sign answers the server's challenge with the seed in the credentials file.
func (c Config) sign(nonce []byte) ([]byte, error) {
	text, err := c.credentials()
	if err != nil {
		return nil, err
	}
	defer clear(text)
	pair, err := nkeys.ParseDecoratedNKey(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.Creds, err)
	}
	defer pair.Wipe()
	return pair.Sign(nonce)
}

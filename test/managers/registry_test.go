package managers_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha512"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

type object = map[string]any

var forWindows = object{"win": "1"}

// published holds the fields of each package that the registry serves. The last version of a name is the latest.
var published = []object{
	{"name": "leaf", "version": "1.0.0"},
	{"name": "leaf", "version": "2.0.0"},
	{"name": "mid", "version": "1.0.0", "dependencies": object{"leaf": "1.0.0"}, "optionalDependencies": forWindows},
	{"name": "mid", "version": "2.0.0", "dependencies": object{"leaf": "2.0.0"}, "optionalDependencies": forWindows},
	{"name": "win", "version": "1.0.0", "os": []string{"win32"}},
	{"name": "tool", "version": "1.0.0"},
	{"name": "other", "version": "1.0.0", "peerDependencies": object{"tool": "*"}},
	{"name": "lib", "version": "1.0.0"},
	{"name": "forced", "version": "5.0.0"},
}

// startRegistry serves those packages on loopback, and returns its address.
func startRegistry(t *testing.T) string {
	t.Helper()
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	documents := map[any]object{}
	for _, fields := range published {
		name, version := fields["name"], fields["version"].(string)
		archive, path := pack(t, fields), fmt.Sprintf("/%s/-/%s-%s.tgz", name, name, version)
		mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(archive) })
		if documents[name] == nil {
			documents[name] = object{"name": name, "versions": object{}, "time": object{}}
		}
		sum, described := sha512.Sum512(archive), maps.Clone(fields)
		described["dist"] = object{
			"tarball": server.URL + path, "integrity": "sha512-" + base64.StdEncoding.EncodeToString(sum[:]),
		}
		documents[name]["versions"].(object)[version] = described
		documents[name]["time"].(object)[version] = "2020-01-01T00:00:00Z"
		documents[name]["dist-tags"] = object{"latest": version}
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		document := documents[strings.Trim(r.URL.Path, "/")]
		w.Header().Set("Content-Type", "application/json")
		if document == nil {
			w.WriteHeader(http.StatusNotFound)
		}
		_ = json.NewEncoder(w).Encode(document)
	})
	return server.URL
}

func pack(t *testing.T, fields object) []byte {
	t.Helper()
	var archive bytes.Buffer
	compressed, text := gzip.NewWriter(&archive), check.Must(json.Marshal(fields))
	files := tar.NewWriter(compressed)
	check.NoError(t, files.WriteHeader(&tar.Header{Name: "package/package.json", Mode: 0o644, Size: int64(len(text))}))
	check.Must(files.Write(text))
	check.NoError(t, files.Close())
	check.NoError(t, compressed.Close())
	return archive.Bytes()
}

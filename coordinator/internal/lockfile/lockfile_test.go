package lockfile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// Each sample has a workspace a that links to b and reaches leaf through a cycle, and a workspace b that uses neither.
var samples = map[string]struct{ name, text string }{
	"pnpm": {Pnpm, `---
lockfileVersion: '9.0'
importers: {}
---
lockfileVersion: '9.0'
importers:
  .: {}
  a:
    dependencies:
      b:
        specifier: workspace:*
        version: link:../b
      alias:
        specifier: npm:@s/mid@1
        version: '@s/mid@1.0.0(leaf@1.0.0)'
  b: {}
packages:
  '@s/mid@1.0.0':
    resolution: {integrity: sha512-MID}
  leaf@1.0.0:
    resolution:
      {
        integrity: sha512-LEAF,
      }
snapshots:
  ? '@s/mid@1.0.0(leaf@1.0.0)'
  : dependencies:
      leaf: 1.0.0
  leaf@1.0.0:
    dependencies:
      '@s/mid': 1.0.0(leaf@1.0.0)
`},
	"npm": {Npm, `{"lockfileVersion": 3, "packages": {"": {}, "b": {},
"a": {"dependencies": {"b": "*", "@s/mid": "1"}}, "node_modules/b": {"resolved": "b", "link": true},
"node_modules/@s/mid": {"version": "1.0.0", "dependencies": {"leaf": "1"}},
"node_modules/leaf": {"version": "2.0.0", "integrity": "UNUSED"},
"node_modules/@s/mid/node_modules/leaf": {"version": "1.0.0", "integrity": "LEAF", "dependencies": {"@s/mid": "1"}}}}`},
	"bun": {Bun, `{"lockfileVersion": 1, "workspaces": {"": {}, "b": {"name": "b"},
"a": {"name": "a", "dependencies": {"b": "*", "@s/mid": "1",},},}, "packages": {"b": ["b@workspace:b"],
"@s/mid": ["@s/mid@1.0.0", "", {"dependencies": {"leaf": "1"},
"peerDependencies": {"extra": "*"}, "optionalPeers": ["extra"]}, "MID"],
"extra": ["extra@1.0.0", "", {}, "UNUSED"], "leaf": ["leaf@2.0.0", "", {}, "UNUSED"],
"@s/mid/leaf": ["leaf@1.0.0", "", {"dependencies": {"@s/mid": "1"}}, "LEAF"],}}`},
	"yarn-1": {Yarn, `# yarn lockfile v1
"@s/mid@1", "@s/mid@^1":
  version "1.0.0"
  resolved "mid.tgz"
  dependencies:
    leaf "1"

leaf@1:
  version "1.0.0"
  resolved "leaf.tgz#LEAF"
  dependencies:
    "@s/mid" "^1"
`},
	"yarn-4": {Yarn, `__metadata:
  version: 8
"top@workspace:.":
  resolution: "top@workspace:."
"a@workspace:a":
  resolution: "a@workspace:a"
  dependencies:
    b: "npm:*"
    "@s/mid": "catalog:"
"b@npm:*, b@workspace:b":
  resolution: "b@workspace:b"
? "@s/mid@npm:1, @s/mid@npm:^1"
:
  resolution: "@s/mid@npm:1.0.0"
  dependencies:
    leaf: "npm:1"
"leaf@npm:1":
  resolution: "leaf@npm:1.0.0"
  checksum: LEAF
  dependencies:
    "@s/mid": ^1
`},
}

func manifests() Manifests {
	return Manifests{
		Dependencies: map[string][]Dependency{
			".": nil, "b": nil, "a": {{Name: "b", Specifier: "*", Folder: "b"}, {Name: "@s/mid", Specifier: "1"}},
		},
		Catalogs: map[string]map[string]string{"default": {"@s/mid": "1"}},
	}
}

func TestAPartHoldsWhatItsWorkspaceReaches(t *testing.T) {
	for format, sample := range samples {
		t.Run(format, func(t *testing.T) {
			changed := func(old, replacement string) (folders []string) {
				before, err := Read(sample.name, []byte(sample.text), manifests)
				check.NoError(t, err)
				after, err := Read(sample.name, []byte(strings.ReplaceAll(sample.text, old, replacement)), manifests)
				check.NoError(t, err)
				check.Lines(t, after.Parts(nil)["a"].Folders, "b")
				for _, folder := range []string{".", "a", "b"} {
					if before.Parts(nil)[folder].Digest != after.Parts(nil)[folder].Digest {
						folders = append(folders, folder)
					}
				}
				return folders
			}
			check.Lines(t, changed("LEAF", "OTHER"), "a")
			check.Lines(t, changed("UNUSED", "OTHER"))
			check.Lines(t, changed("\n", "\r\n"))
		})
	}
}

func TestWhatIsNotUnderstoodIsAnError(t *testing.T) {
	for format, sample := range samples {
		for fault, text := range map[string]string{
			"a merge conflict": sample.text + "\n<<<<<<< HEAD\n",
			"no content":       "",
			"too large":        sample.text + strings.Repeat(" ", MaxSize),
		} {
			if _, err := Read(sample.name, []byte(text), manifests); err == nil {
				t.Errorf("%s with %s was read", format, fault)
			}
		}
	}
}

// oneFile is a Disk on which every record has the same text, and every package is installed.
type oneFile []byte

func (f oneFile) Read(string) []byte                    { return f }
func (oneFile) Resolve(_, name string) (string, string) { return name, "1.0.0" }
func (oneFile) Tags(string) []string                    { return nil }
func (oneFile) Watch(string, string)                    {}

func TestEachFormOfThePnPTableIsRead(t *testing.T) {
	const table = `"__info": [], "packageRegistryData": [
["a", [["workspace:a", {"packageDependencies": [["@s/mid", "npm:1.0.0"]]}]]],
["@s/mid", [["npm:1.0.0", {"packageDependencies": [["leaf", "npm:1.0.0"]]}]]],
["leaf", [["npm:1.0.0", {"packageDependencies": [["@s/mid", "npm:1.0.0"]]}]]]]`
	lock := check.Must(Read(Yarn, []byte(samples["yarn-4"].text), manifests))
	for _, text := range []string{
		"{" + table + "}",
		"const RAW_RUNTIME_STATE =\n'{\\\n" + strings.ReplaceAll(table, "\n", "\\\n") + "}';",
		"return hydrateRuntimeState({\n" + table + ",\n}, {basePath: basePath || __dirname});",
	} {
		if lock.Parts(oneFile(text))["a"].Stale {
			t.Errorf("the locked packages are not found in %s", text)
		}
		for _, other := range []string{strings.ReplaceAll(text, "1.0.0", "2.0.0"), strings.ReplaceAll(text, "]]]", "")} {
			if !lock.Parts(oneFile(other))["a"].Stale {
				t.Errorf("the locked packages are found in %s", other)
			}
		}
	}
}

func TestYarnClassicListsAnArchiveFromTheRoot(t *testing.T) {
	const text = "# yarn lockfile v1\n\"x@file:x.tgz\":\n  version \"1.0.0\"\n  resolved \"file:x.tgz#e2da\"\n"
	lock := check.Must(Read(Yarn, []byte(text), func() Manifests {
		return Manifests{Dependencies: map[string][]Dependency{"p/a": {{Name: "x", Specifier: "file:../../x.tgz"}}}}
	}))
	if lock.Parts(nil)["p/a"] == nil {
		t.Error("the workspace has no part, so the whole file counts for it")
	}
}

// fuzz checks that a reader ends without a panic, and gives the same parts each time.
func fuzz(f *testing.F, format string) {
	f.Helper()
	sample := samples[format]
	f.Add([]byte(sample.text), []byte(sample.text))
	f.Add([]byte(sample.text), []byte(`{"packageRegistryData": [["a", [["workspace:a", {"packageDependencies": []}]]]]}`))
	f.Fuzz(func(t *testing.T, text, record []byte) {
		first, err := Read(sample.name, text, manifests)
		if err != nil {
			return
		}
		second := check.Must(Read(sample.name, text, manifests)).Parts(nil)
		for folder, part := range first.Parts(oneFile(record)) {
			if second[folder].Digest != part.Digest {
				t.Errorf("the part of %q differs between two readings", folder)
			}
		}
	})
}

func FuzzPnpm(f *testing.F)        { fuzz(f, "pnpm") }
func FuzzNpm(f *testing.F)         { fuzz(f, "npm") }
func FuzzBun(f *testing.F)         { fuzz(f, "bun") }
func FuzzYarnClassic(f *testing.F) { fuzz(f, "yarn-1") }
func FuzzYarn(f *testing.F)        { fuzz(f, "yarn-4") }

// BenchmarkPnpm reads 20 MB, in which the packages form one chain.
func BenchmarkPnpm(b *testing.B) {
	const size = 110_000
	var packages, snapshots strings.Builder
	for i := range size {
		fmt.Fprintf(&packages, "  p%d@1.0.0:\n    resolution: {integrity: sha512-%088d}\n", i, i)
		fmt.Fprintf(&snapshots, "  p%d@1.0.0:\n    dependencies:\n      p%d: 1.0.0\n", i, min(i+1, size-1))
	}
	text := []byte("lockfileVersion: '9.0'\nimporters:\n  .:\n    dependencies:\n      p0:\n        version: 1.0.0\n" +
		"packages:\n" + packages.String() + "snapshots:\n" + snapshots.String())
	b.SetBytes(int64(len(text)))
	for b.Loop() {
		check.Must(Read(Pnpm, text, manifests)).Parts(nil)
	}
}

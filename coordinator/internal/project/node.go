package project

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/worker/cache"
)

const nodeCacheHeader = "nadle-node 1\n"

// versionFiles are those from which a version manager takes the version of Node.
func versionFiles() []string {
	return []string{".nvmrc", ".node-version", ".tool-versions", "mise.toml", ".mise.toml", ".prototools"}
}

// NodeWanted stands for what the root and the given workspace say about Node's version. It is empty if that is nothing.
func (p *Project) NodeWanted(id string) string {
	w := p.byID[id]
	if w.versionFiles == nil {
		return p.nodeWanted()
	}
	return sumOf(append(p.readVersionFiles(w.Dir, w.versionFiles), p.nodeWanted())...)
}

func (p *Project) readNodeWanted() string {
	texts := p.readVersionFiles(p.Root, versionFiles())
	root := p.Workspaces[0].Manifest
	for _, keys := range [][]string{{"engines"}, {"devEngines", "runtime"}, {"volta", "node"}} {
		if value := root.field(keys...); value != nil {
			texts = append(texts, keys[0], strings.Join(strings.Fields(string(value)), ""))
		}
	}
	if texts == nil {
		return ""
	}
	return sumOf(texts...)
}

func (p *Project) readVersionFiles(dir string, names []string) (texts []string) {
	for _, name := range names {
		if text := p.ReadSettings(filepath.Join(dir, name)); text != nil {
			texts = append(texts, name, strings.Join(strings.Fields(string(text)), " "))
		}
	}
	return texts
}

// NodeMajor returns the major version of the node on PATH, or "" if there is none that tells it.
func (p *Project) NodeMajor() string { return p.nodeMajor() }

// askNode starts Node only if no stored answer is valid. An answer is valid while the node program keeps its stamp.
// That program may be a version manager's shim, so the settings that choose a version must be unchanged too.
func (p *Project) askNode() string {
	program, err := exec.LookPath("node")
	if err != nil {
		return ""
	}
	own, _ := stampOf(program)
	identity := fmt.Sprint(program, own, p.nodeWanted())
	for _, name := range []string{"ASDF_NODEJS_VERSION", "MISE_NODE_VERSION", "NODENV_VERSION", "PROTO_NODE_VERSION"} {
		identity += " " + os.Getenv(name)
	}
	if folder := filepath.Dir(program); filepath.Base(folder) == "shims" || strings.Contains(folder, "volta") {
		for name := range strings.FieldsSeq(".tool-versions .config/mise/config.toml .nodenv/version " +
			".proto/.prototools .volta/tools/user/platform.json") {
			settings, _ := stampOf(filepath.Join(os.Getenv("HOME"), name))
			identity += fmt.Sprint(" ", settings)
		}
	}
	name := fmt.Sprintf("node-%016x", xxhash.Sum64String(p.Root+program))
	if p.cacheDir != "" {
		if major, ok := strings.CutPrefix(string(cache.ReadState(p.cacheDir, name, nodeCacheHeader)), identity+"\n"); ok {
			return major
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	command := exec.CommandContext(ctx, program, "--version")
	command.Dir, command.Env, command.WaitDelay = p.Root, append(os.Environ(), "NODE_OPTIONS="), time.Second
	if p.guard != nil {
		// A repository that is not trusted chooses neither the program nor what a shim reads.
		target, _ := filepath.EvalSymlinks(program)
		command.Dir = "/"
		if subpath.Within(p.Root, program) || subpath.Within(p.Root, cmp.Or(target, p.Root)) {
			return ""
		}
	}
	output, err := command.Output()
	if err != nil {
		return ""
	}
	major, _, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(string(output)), "v"), ".")
	if p.cacheDir != "" && !p.readOnly {
		cache.WriteState(p.cacheDir, name, nodeCacheHeader, []byte(identity+"\n"+major))
	}
	return major
}

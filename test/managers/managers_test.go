// Package managers_test compares workspaces, links and keys with what the real package managers do.
package managers_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
	"github.com/nadle-go/nadle/test/turbod"
)

// monorepo is a project under one package manager, with a registry of its own.
type monorepo struct {
	*harness.Project
	t                *testing.T
	manager, program string
}

// eachManager leaves out the older versions of pnpm, unless NADLE_TEST_ALL_MANAGERS is set.
func eachManager(t *testing.T, test func(m *monorepo), more ...string) {
	t.Helper()
	t.Parallel()
	for _, name := range append(harness.Managers(), more...) {
		if strings.HasPrefix(name, "pnpm") && name != "pnpm-12" && os.Getenv("NADLE_TEST_ALL_MANAGERS") == "" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newMonorepo(t, name))
		})
	}
}

// newMonorepo takes one of harness.Managers, or "yarn-4-pnp".
func newMonorepo(t *testing.T, name string) *monorepo {
	t.Helper()
	m := &monorepo{Project: harness.NewProject(t), t: t, manager: strings.TrimSuffix(name, "-pnp")}
	m.program = m.UseManager(m.manager)
	registry := startRegistry(t)
	for _, name := range []string{"npm_config_registry", "pnpm_config_registry", "YARN_NPM_REGISTRY_SERVER"} {
		m.Setenv(name, registry)
	}
	m.Setenv("YARN_UNSAFE_HTTP_WHITELIST", "127.0.0.1")
	switch name {
	case "yarn-1":
		m.Write(".yarnrc", fmt.Sprintf("registry %q\ndisable-self-update-check true\n", registry))
	case "yarn-4":
		m.Write(".yarnrc.yml", "nodeLinker: node-modules\n")
	case "yarn-4-pnp":
		m.Write(".yarnrc.yml", "nodeLinker: pnp\n")
	case "bun":
		m.Write("bunfig.toml", fmt.Sprintf("[install]\nregistry = %q\n", registry))
	}
	m.Write(".gitignore", "node_modules\n.yarn\n.pnp.*\n.cache\n")
	m.Write("nadle.config.yaml", "scripts: {build: {dependsOn: ^build, inputs: [package.json], outputs: []}}\n")
	return m
}

func (m *monorepo) writeJSON(name string, value any) {
	m.Write(name, string(check.Must(json.Marshal(value))))
}

// writeRoot lists the workspaces, and gives the overrides, where the manager looks for them.
func (m *monorepo) writeRoot(patterns []string, overrides object) {
	root := object{"name": "top", "private": true, "devDependencies": object{"tool": "1.0.0"}}
	settings := object{"packages": patterns, "linkWorkspacePackages": true}
	switch {
	case overrides == nil:
	case m.manager == "pnpm-11" || m.manager == "pnpm-12":
		settings["overrides"] = overrides
	default:
		root["resolutions"] = overrides
	}
	if m.program == "pnpm" {
		m.writeJSON("pnpm-workspace.yaml", settings)
		m.Write(".npmrc", "link-workspace-packages=true\n")
	} else {
		root["workspaces"] = object{"packages": patterns}
	}
	m.writeJSON("package.json", root)
}

func (m *monorepo) writePackage(folder string, dependencies object) {
	fields := object{"name": path.Base(folder), "version": "1.0.0", "scripts": object{"build": "true"}}
	if dependencies != nil {
		fields["dependencies"] = dependencies
	}
	m.writeJSON(folder+"/package.json", fields)
}

func (m *monorepo) install() {
	m.t.Helper()
	m.Shell("unset CI; "+m.program+" install").Expect(m.t, 0)
}

// graph maps the last name of each workspace's folder to those whose build its own waits for.
func (m *monorepo) graph(flags ...string) map[string][]string {
	m.t.Helper()
	type document struct {
		Nodes []struct {
			ID           string
			Dependencies []string
		}
	}
	name := func(id string) string {
		return path.Base(strings.ReplaceAll(strings.TrimSuffix(id, ":build"), ":", "/"))
	}
	edges := map[string][]string{}
	printed := m.Run(append([]string{"build", "--graph", "--json"}, flags...)...).Expect(m.t, 0).Stdout
	for _, node := range check.Decode[document](m.t, printed).Nodes {
		edges[name(node.ID)] = nil
		for _, dependency := range node.Dependencies {
			edges[name(node.ID)] = append(edges[name(node.ID)], name(dependency))
		}
	}
	return edges
}

// expectBuild checks which workspaces a build runs in. It keeps the cache where no install removes it.
func (m *monorepo) expectBuild(want ...string) harness.Result {
	m.t.Helper()
	result := m.Run("build", "--reporter=agent", "--why", "--cache-dir=.cache").Expect(m.t, 0)
	var ran []string
	for line := range strings.Lines(result.Stdout) {
		if rest, ok := strings.CutPrefix(line, "DONE p:"); ok {
			name, _, _ := strings.Cut(rest, ":")
			ran = append(ran, name)
		}
	}
	slices.Sort(ran)
	if !slices.Equal(ran, want) {
		m.t.Errorf("ran %v, want %v\n%s", ran, want, result)
	}
	return result
}

func TestWorkspacesAndLinksAreThoseThatAnInstallMakes(t *testing.T) {
	eachManager(t, func(m *monorepo) {
		asks := map[string][2]string{
			"range": {"lib", "^1.0.0"}, "tag": {"lib", "latest"}, "same": {"lib", "npm:lib@^1"},
			"alias": {"x", "npm:lib@^1"}, "bare": {"y", "npm:lib"}, "over": {"forced", "^5"},
		}
		overrides := object{"forced": "workspace:*"}
		switch m.manager {
		case "npm":
			overrides = nil
		case "yarn-1":
			overrides["forced"] = "link:p/forced"
		case "yarn-4":
			asks["bare"] = [2]string{"lib", "npm:^1"}
		}
		m.writeRoot([]string{"p/*", "q/**", "!q/group"}, overrides)
		for folder, ask := range asks {
			m.writePackage("p/"+folder, object{ask[0]: ask[1]})
		}
		for _, folder := range []string{"p/lib", "p/forced", "q/group", "q/group/below", "p/outer/inner"} {
			m.writePackage(folder, nil)
		}
		m.writeJSON("p/outer/package.json", object{
			"name": "outer", "version": "1.0.0", "private": true, "workspaces": []string{"*"},
			"scripts": object{"build": "true"},
		})
		before := m.graph()
		m.install()
		after := m.graph()

		listed := m.Shell(map[string]string{
			"npm": "grep resolved package-lock.json", "bun": "cat bun.lock", "pnpm": "cat pnpm-lock.yaml",
			"yarn": "yarn workspaces list 2>/dev/null || yarn workspaces info",
		}[m.program]).Expect(m.t, 0).Stdout
		for _, folder := range []string{"p/lib", "q/group", "q/group/below", "p/outer/inner"} {
			want := regexp.MustCompile(folder + `[":\n]`).MatchString(listed)
			for _, graph := range []map[string][]string{before, after} {
				if _, got := graph[path.Base(folder)]; got != want {
					m.t.Errorf("%s is a workspace: got %v, want %v", folder, got, want)
				}
			}
		}
		for folder, ask := range asks {
			target, err := filepath.EvalSymlinks(m.Path("p/" + folder + "/node_modules/" + ask[0]))
			if err != nil {
				target = check.Must(filepath.EvalSymlinks(m.Path("node_modules/" + ask[0])))
			}
			var want []string
			if !strings.Contains(target, "node_modules") {
				want = []string{filepath.Base(target)}
			}
			if !slices.Equal(before[folder], want) || !slices.Equal(after[folder], want) {
				m.t.Errorf("%v links %v before the install and %v after it, want %v", ask, before[folder], after[folder], want)
			}
		}
	})
}

func TestABumpReachesOnlyItsUsersAndWaitsForTheInstall(t *testing.T) {
	eachManager(t, func(m *monorepo) {
		m.writeRoot([]string{"p/*"}, nil)
		m.writePackage("p/app", object{"ui": "1.0.0"})
		m.writePackage("p/docs", object{"other": "1.0.0", "tool": "1.0.0"})
		const commit = "git add -A && git commit -qm commit"
		m.writePackage("p/ui", object{"mid": "2.0.0"})
		m.install()
		m.Shell("git init -q -b next && "+commit+" && git checkout -qb main").Expect(m.t, 0)
		m.writePackage("p/ui", object{"mid": "1.0.0"})
		m.install()
		m.Shell(commit).Expect(m.t, 0)

		server := turbod.Start(m.t)
		m.Setenv("NADLE_REMOTE_CACHE", server.URL)
		m.Setenv("NADLE_REMOTE_CACHE_TOKEN", turbod.Token)
		m.Setenv("NADLE_REMOTE_CACHE_TEAM", "team")
		expectUploads := func(want int) {
			m.t.Helper()
			if got := len(check.Must(os.ReadDir(filepath.Join(server.Storage, "team")))); got != want {
				m.t.Errorf("the server has %d artifacts, want %d", got, want)
			}
		}
		m.expectBuild("app", "docs", "ui")
		expectUploads(3)

		m.Shell("git checkout -q next -- . && "+commit).Expect(m.t, 0)
		affected := m.graph("--affected", "HEAD~")
		if _, docs := affected["docs"]; docs || len(affected) != 2 {
			m.t.Errorf("affected: %v", affected)
		}
		check.Contains(m.t, m.expectBuild("app", "ui").Stderr, "are not uploaded")
		m.expectBuild()
		expectUploads(3)
		m.install()
		check.Contains(m.t, m.expectBuild("app", "ui").Stdout, "The installation of the workspace's packages changed")
		m.expectBuild()
		expectUploads(5)
	}, "yarn-4-pnp")
}

func TestBunsBinaryLockFileCountsWholeAndWaitsForTheInstall(t *testing.T) {
	t.Parallel()
	m := newMonorepo(t, "bun")
	m.Write("bunfig.toml", m.Read("bunfig.toml")+"saveTextLockfile = false\n")
	m.writeRoot([]string{"p/*"}, nil)
	m.writePackage("p/docs", nil)
	m.writePackage("p/ui", object{"mid": "2.0.0"})
	m.install()
	m.Shell("tar cf next.tar bun.lockb p/ui/package.json").Expect(t, 0)
	m.writePackage("p/ui", object{"mid": "1.0.0"})
	m.install()
	m.expectBuild("docs", "ui")
	m.Shell("tar xf next.tar").Expect(t, 0)
	m.expectBuild("docs", "ui")
	m.install()
	check.Contains(t, m.expectBuild("docs", "ui").Stdout, "The installation of the workspace's packages changed")
	m.expectBuild()
}

// Bun keeps no record of an installation, and neither a commit nor a patch changes a package's version.
func TestBunsCommitsAndPatchesWaitForTheInstall(t *testing.T) {
	t.Parallel()
	m := newMonorepo(t, "bun")
	m.writeRoot([]string{"p/*"}, nil)
	m.writePackage("other", nil)
	m.writePackage("p/docs", nil)
	m.writePackage("p/app", object{"leaf": "1.0.0"})
	version := func(name string) {
		m.Shell("cd other && git init -q && git add -A && git commit --allow-empty -qm x && git tag "+name).Expect(t, 0)
		m.writePackage("p/ui", object{"other": "git+file://" + m.Path("other") + "#" + name})
		m.install()
		m.Shell("cd p/app && bun patch leaf && touch node_modules/leaf/"+name+" && bun patch --commit node_modules/leaf").
			Expect(t, 0)
	}
	version("next")
	m.Shell("tar cf next.tar bun.lock patches p/ui/package.json").Expect(t, 0)
	version("now")
	m.expectBuild("app", "docs", "ui")
	m.Shell("tar xf next.tar").Expect(t, 0)
	m.expectBuild("app", "ui")
	m.install()
	m.expectBuild("app", "ui")
	m.expectBuild()
}

func TestFiltersPickWhatPnpmPicks(t *testing.T) {
	t.Parallel()
	m := newMonorepo(t, "pnpm-12")
	m.writeRoot([]string{"p/*"}, nil)
	m.Write("pnpm-workspace.yaml", "packages: [p/*]\ncatalog: {leaf: 1.0.0}\nverifyDepsBeforeRun: false\n")
	m.Write("nadle.config.yaml", "scripts: {build: {}}\n")
	m.writePackage("p/a", object{"leaf": "catalog:"})
	m.Write("p/b/package.yaml", "name: b\nscripts: {build: 'true'}\n")
	m.Write("p/c/package.json5", "// A comment.\n{name: 'c', scripts: {build: 'true',},}")
	m.Shell(`git init -q -b main && git add -A && git commit -qm one && git checkout -qb ahead &&
		touch p/b/later && git add -A && git commit -qm two && git checkout -q main &&
		sed -i.old s/1.0.0/2.0.0/ pnpm-workspace.yaml`).Expect(t, 0)
	for _, filters := range []string{"-F '!a' -F '!b' -F a", "-F './p/*' -F '!a' -F a", "-F '!a'", "-F '[ahead]'"} {
		const names = ` | grep -o 'p[/:][abc]\b' | cut -c3 | sort -u`
		want := m.Shell("pnpm " + filters + " exec pwd" + names).Stdout
		if got := m.Shell("nadle build --reporter=agent " + filters + names).Stdout; got != want || want == "" {
			t.Errorf("%s: got %q, want %q", filters, got, want)
		}
	}
}

func TestInjectedCopiesAreSynced(t *testing.T) {
	t.Parallel()
	m := newMonorepo(t, "pnpm-12")
	m.Unpack(`
-- package.json --
{}
-- pnpm-workspace.yaml --
{ packages: [p/*], injectWorkspacePackages: true, dedupeInjectedDeps: false }
-- nadle.config.yaml --
scripts: {build: {dependsOn: ^build, inputs: [src], outputs: [dist]}}
-- p/lib/package.json --
{ "name": "lib", "version": "1.0.0", "scripts": { "build": "rm -rf dist && cp -r src dist" } }
-- p/lib/src/old --
-- p/app/package.json --
{
  "name": "app", "dependencies": { "lib": "workspace:*", "plain": "file:../../plain" },
  "scripts": { "build": "ls node_modules/lib/dist > dist" }
}
-- plain/package.json --
{ "name": "plain" }
-- p/app/src/index.js --
`)
	m.install()
	check.Contains(t, check.Must(filepath.EvalSymlinks(m.Path("p/app/node_modules/lib"))), ".pnpm")
	m.expectBuild("app", "lib")
	check.Lines(t, strings.Fields(m.Read("p/app/dist")), "old")
	m.Shell("mv p/lib/src/old p/lib/src/new").Expect(t, 0)
	m.expectBuild("app", "lib")
	check.Lines(t, strings.Fields(m.Read("p/app/dist")), "new")
	m.expectBuild()
	m.Write("plain/added", "text")
	m.expectBuild("app")
	check.Contains(t, m.Read("p/app/node_modules/plain/added"), "text")
	m.expectBuild()
}

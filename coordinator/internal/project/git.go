package project

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// ChangedSince returns the ids of the workspaces that hold a tracked file which
// differs from the git ref. A file that moved counts in both places.
func (p *Project) ChangedSince(ctx context.Context, ref string) (map[string]bool, error) {
	top, err := p.repository(ctx, "--since")
	if err != nil {
		return nil, err
	}
	names, err := p.listFiles(ctx, ref, diff(ref))
	return p.owners(p.behindLinks(absolute(top, names), nil)), err
}

// listFiles joins the outputs of git commands that compare the checkout with ref.
func (p *Project) listFiles(ctx context.Context, ref string, commands ...[]string) (names string, err error) {
	for _, args := range commands {
		more, err := p.git(ctx, args...)
		if err != nil {
			return "", gitFailure(ctx, `git %s against "%s" failed: %v`, args[0], ref, err)
		}
		names += more
	}
	return names, nil
}

// diff puts the ref where git can take it for neither an option nor a path.
func diff(ref string, options ...string) []string {
	always := strings.Fields("diff --name-only -z --no-renames --no-relative --no-ext-diff --ignore-submodules=none")
	return slices.Concat(always, options, []string{"--end-of-options", ref, "--"})
}

// mergeBase returns the top folder of the checkout, and the commit at which HEAD left the ref.
func (p *Project) mergeBase(ctx context.Context, flag, ref string) (top, base string, err error) {
	if top, err = p.repository(ctx, flag); err != nil {
		return "", "", err
	}
	if base, err = p.git(ctx, "merge-base", "--end-of-options", ref, "HEAD"); err == nil {
		return top, strings.TrimSpace(base), nil
	}
	cause := "It has no commit in common with HEAD."
	if !p.hasCommit(ctx, ref) {
		cause = "Git knows no such commit."
	}
	if p.IsShallow(ctx) {
		cause += " This is a shallow clone: fetch that ref and the history, " +
			"as with git fetch --unshallow, or fetch-depth: 0 on GitHub Actions."
	}
	return "", "", gitFailure(ctx, `Cannot find the merge base with "%s" for %s. %s`, ref, flag, cause)
}

func (p *Project) hasCommit(ctx context.Context, ref string) bool {
	_, err := p.git(ctx, "rev-parse", "--verify", "--quiet", "--end-of-options", ref+"^{commit}")
	return err == nil
}

// HasRef reports whether a word names a commit, or a branch of any remote.
func (p *Project) HasRef(ctx context.Context, word string) bool {
	branches, _ := p.git(ctx, "for-each-ref", "--count=1", "refs/remotes/*/"+word)
	return branches != "" || p.hasCommit(ctx, word)
}

// IsShallow reports whether the checkout lacks part of its history.
func (p *Project) IsShallow(ctx context.Context) bool {
	answer, _ := p.git(ctx, "rev-parse", "--is-shallow-repository")
	return strings.TrimSpace(answer) == "true"
}

// repository returns the top folder of the checkout.
func (p *Project) repository(ctx context.Context, flag string) (string, error) {
	up, err := p.git(ctx, "rev-parse", "--show-cdup")
	if err != nil {
		return "", gitFailure(ctx, "Cannot determine the git repository for %s: %v", flag, err)
	}
	return filepath.Join(p.Root, strings.TrimSpace(up)), nil
}

func absolute(top, names string) map[string]bool {
	files := map[string]bool{}
	for name := range strings.FieldsFuncSeq(names, func(r rune) bool { return r == 0 }) {
		files[filepath.Join(top, name)] = true
	}
	return files
}

// owners returns the ids of the deepest workspaces that hold the given absolute paths.
func (p *Project) owners(files map[string]bool) map[string]bool {
	owners := map[string]bool{}
	for file := range files {
		relative := p.relative(file)
		if w := p.owner(relative); w.Path != "." || filepath.IsLocal(relative) {
			owners[w.ID] = true
		}
	}
	// Git names a submodule, and not what changed inside it.
	for _, w := range p.Workspaces {
		for dir := path.Dir(w.Path); dir != "."; dir = path.Dir(dir) {
			if files[filepath.Join(p.Root, dir)] {
				owners[w.ID] = true
			}
		}
	}
	return owners
}

// RootFiles returns the absolute paths, present or not, that decide what is installed in every workspace.
func (p *Project) RootFiles() []string {
	files := append(lockFiles(), "package.json", pnpmWorkspace)
	for i, name := range files {
		files[i] = filepath.Join(p.Root, name)
	}
	return files
}

func gitFailure(ctx context.Context, format string, args ...any) error {
	return cmp.Or[error](context.Cause(ctx), configErrorf(format, args...))
}

// gitEnvironment drops what git sets for a hook. With GIT_DIR and no GIT_WORK_TREE, git would take the project's root
// for the top of the checkout, and the hook's GIT_INDEX_FILE may be relative to another folder.
func gitEnvironment(env []string) []string {
	if slices.ContainsFunc(env, func(pair string) bool { return strings.HasPrefix(pair, "GIT_WORK_TREE=/") }) {
		return env
	}
	return slices.DeleteFunc(slices.Clone(env), func(pair string) bool {
		name, value, _ := strings.Cut(pair, "=")
		return name == "GIT_DIR" || name == "GIT_WORK_TREE" || name == "GIT_INDEX_FILE" && !filepath.IsAbs(value)
	})
}

// git returns a command's output. Its error is what git said, if it said anything.
func (p *Project) git(ctx context.Context, args ...string) (string, error) {
	if p.guard != nil {
		return p.guard.Git(ctx, args...)
	}
	command := exec.CommandContext(ctx, "git", args...)
	command.Dir, command.Env = p.Root, gitEnvironment(command.Environ())
	command.WaitDelay = time.Second
	output, err := command.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && len(exit.Stderr) > 0 {
		err = errors.New(string(bytes.TrimSpace(exit.Stderr)))
	}
	return string(output), err
}

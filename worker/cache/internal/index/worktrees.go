package index

import (
	"path/filepath"
	"strings"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/policy"
)

// otherWorktrees returns the folders that stand in the place of root in the other work trees of its repository. It
// reads the files that gitrepository-layout(5) describes, and starts no git.
func otherWorktrees(root string) (roots []string) {
	top := policy.Repository(root)
	common := filepath.Join(top, ".git")
	if own := followGitFile(common); own != "" {
		// A submodule has such a file too, but its folder has no commondir.
		if common = followGitFile(filepath.Join(own, "commondir")); common == "" {
			common = own
		}
	}
	// A bare repository has another name, and no main work tree.
	gitFiles := []string{common}
	for _, linked := range disk.List(filepath.Join(common, "worktrees")) {
		gitFiles = append(gitFiles, followGitFile(filepath.Join(common, "worktrees", linked.Name(), "gitdir")))
	}
	for _, file := range gitFiles {
		other, err := filepath.EvalSymlinks(filepath.Dir(file))
		if filepath.Base(file) == ".git" && err == nil && other != top {
			roots = append(roots, filepath.Join(other, strings.TrimPrefix(root, top)))
		}
	}
	return roots
}

// followGitFile returns the path that one of git's one-line files holds, or "".
func followGitFile(file string) string {
	data, _ := disk.ReadFile(file, 8<<10)
	target := strings.TrimRight(strings.TrimPrefix(string(data), "gitdir: "), "\r\n")
	if target == "" || filepath.IsAbs(target) {
		return target
	}
	return filepath.Join(filepath.Dir(file), target)
}

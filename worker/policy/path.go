package policy

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
)

// maxLinks is how many links the kernel follows in one path.
const maxLinks = 40

// Link is a symbolic link, at a path that has no other in it.
type Link struct {
	Path, Target string
}

// Within reports whether a clean, absolute path is dir or lies below it.
func Within(dir, path string) bool { return subpath.Within(dir, path) }

// WithinAny is Within for any of dirs.
func WithinAny(dirs []string, path string) bool {
	return slices.ContainsFunc(dirs, func(dir string) bool { return Within(dir, path) })
}

// Trace returns where an absolute path leads, whether or not anything is there,
// and the links on the way. A path with too many links leads to /dev/null.
func Trace(path string) (string, []Link) { return trace("/", path) }

func trace(at, rest string) (string, []Link) {
	var links []Link
	for rest != "" {
		var name string
		name, rest, _ = strings.Cut(rest, "/")
		next := filepath.Join(at, name)
		if next == at {
			continue
		}
		target, err := os.Readlink(next)
		if err != nil {
			at = next
			continue
		}
		links = append(links, Link{next, target})
		if len(links) > maxLinks {
			return os.DevNull, links
		}
		rest = target + "/" + rest
		if filepath.IsAbs(target) {
			at = "/"
		}
	}
	return at, links
}

func through(dir string, links []Link) bool {
	return slices.ContainsFunc(links, func(link Link) bool { return Within(dir, link.Path) })
}

// Repository returns the top of the git work tree that holds root, or else root.
func Repository(root string) string {
	for dir := root; dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Lstat(filepath.Join(dir, ".git")); err == nil {
			return dir
		}
	}
	return root
}

// checkoutOf returns the folder whose content came with the project. A repository
// that holds the home folder is the user's own.
func checkoutOf(root string) string {
	if top := Repository(root); !Within(top, home()) {
		return top
	}
	return root
}

func home() string {
	resolved, _ := Trace(os.Getenv("HOME"))
	return resolved
}

// belowHome returns the rest of an absolute path that starts with the home folder, real or not.
func belowHome(path string) (rest string, ok bool) {
	if given := os.Getenv("HOME"); filepath.IsAbs(given) {
		for _, folder := range []string{filepath.Clean(given), home()} {
			if rest, ok = strings.CutPrefix(filepath.Clean(path), folder+"/"); ok {
				return rest, true
			}
		}
	}
	return "", false
}

// CacheDir returns the folder in which a run under --sandbox keeps its cache. That
// is dir, unless a link in the checkout could lead the cache's reads and writes
// elsewhere. Then it is a folder of the user's own, and the warning says so.
func CacheDir(root, dir string) (safe, warning string) {
	var link string
	if _, links := Trace(dir); through(root, links) {
		link = links[0].Path
	} else if link = findSpecial(dir); link == "" {
		return dir, ""
	}
	base, err := os.UserCacheDir()
	if err != nil {
		base = filepath.Join(os.TempDir(), fmt.Sprint("nadle-", os.Getuid()))
	}
	sum := sha256.Sum256([]byte(root))
	safe = filepath.Join(base, "nadle", fmt.Sprintf("%x", sum[:12]))
	return safe, fmt.Sprintf("The sandbox does not trust the cache, since %s is a link or a special file. "+
		"It uses %s instead.", link, safe)
}

// findSpecial returns something below a folder that is neither a file nor a folder.
// The cache never makes such a thing.
func findSpecial(folder string) string {
	entries, _ := os.ReadDir(folder) // The cache cannot use what we cannot list.
	for _, entry := range entries {
		switch entry.Type() {
		case 0:
		case fs.ModeDir:
			if special := findSpecial(filepath.Join(folder, entry.Name())); special != "" {
				return special
			}
		default:
			return filepath.Join(folder, entry.Name())
		}
	}
	return ""
}

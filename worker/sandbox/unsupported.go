//go:build !linux || !(amd64 || arm64)

package sandbox

import (
	"fmt"
	"runtime"
	"syscall"
)

func supported() error {
	return fmt.Errorf("it needs Linux on amd64 or arm64, and this is %s on %s", runtime.GOOS, runtime.GOARCH)
}

func unshare(*syscall.SysProcAttr, bool)  {}
func enterNamespaces(plan) ([]int, error) { return nil, supported() }
func enterLandlock(plan, []string) error  { return supported() }
func forbidTracing() error                { return supported() }
func landlockVersion() int                { return 0 }

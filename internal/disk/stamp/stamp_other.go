//go:build !linux && !darwin

package stamp

import (
	"io/fs"
	"os"
)

const aclAttribute = ""

func getAttribute(*os.File, string) []byte { return nil }

func setAttribute(*os.File, string, []byte) {}

func passOwner(*os.File, fs.FileInfo) bool { return true }

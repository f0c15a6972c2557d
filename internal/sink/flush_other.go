//go:build !linux

package sink

import "os"

func startWriting(*os.File) {}

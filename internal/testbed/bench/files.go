package main

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
)

const fileName = "image.bin"

// newSource writes a file of noise, alone in a new folder.
func (b *bench) newSource(size int64) (string, error) {
	folder, err := os.MkdirTemp(b.scratch, "source")
	if err != nil {
		return "", err
	}
	file, err := os.Create(filepath.Join(folder, fileName))
	if err != nil {
		return "", err
	}
	_, err = io.CopyN(file, rand.NewChaCha8([32]byte{}), size)
	return file.Name(), errors.Join(err, file.Close())
}

// identical is false for a file that cannot be read.
func identical(sourcePath, copyPath string) bool {
	source, err := os.Open(sourcePath)
	if err != nil {
		return false
	}
	defer source.Close()
	copied, err := os.Open(copyPath)
	if err != nil {
		return false
	}
	defer copied.Close()
	want, got := make([]byte, mebibyte), make([]byte, mebibyte)
	for {
		wanted, end := io.ReadFull(source, want)
		read, _ := io.ReadFull(copied, got)
		if !bytes.Equal(want[:wanted], got[:read]) {
			return false
		}
		if end != nil {
			return errors.Is(end, io.EOF) || errors.Is(end, io.ErrUnexpectedEOF)
		}
	}
}

func remove(path string) { _ = os.RemoveAll(path) }

package server

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"caprun/internal/document"
	"caprun/internal/manifest"
)

// ManifestFile is a manifest that was named on the command line.
type ManifestFile struct {
	*manifest.File
	Path string
}

// ReadFile reads standard input for "-".
func ReadFile(path string) ([]byte, error) {
	if path == "-" {
		return io.ReadAll(os.Stdin)
	}
	return os.ReadFile(path)
}

// ReadManifest reads a file, and expands its variables from the environment.
func ReadManifest(path string) (file ManifestFile, err error) {
	file.Path = path
	text, err := ReadFile(path)
	if err == nil {
		file.File, err = manifest.Parse(text, os.LookupEnv)
	}
	return file, file.Explain(err)
}

func readManifests(paths []string) (files []ManifestFile, err error) {
	for _, path := range paths {
		file, err := ReadManifest(path)
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	return files, nil
}

// Explain names the file and the line of each problem in err. Any other error is returned as it is.
func (f ManifestFile) Explain(err error) error {
	if f.File != nil {
		err = f.Locate(err)
	}
	problems, ok := errors.AsType[document.Problems](err)
	if !ok {
		return err
	}
	lines := make([]string, len(problems))
	for i, problem := range problems {
		lines[i] = fmt.Sprintf("%s: %s", f.Path, problem)
	}
	return errors.New(strings.Join(lines, "\n"))
}

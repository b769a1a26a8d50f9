package storage

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"caprun/internal/apikey"
)

// Format numbers the layout of a data directory. It goes up whenever an older caprun would misread one.
const Format = 1

// The entries of a data directory.
const (
	formatFile        = "format"
	storeFolder       = "store"
	checkpointsFolder = "checkpoints"
	restoringFile     = "restoring"
	EncryptionKeyFile = "encryption-key"
	AdminTokenFile    = "admin-token"
)

type dataDir struct {
	fs   vfs.FS
	path string
}

func (d dataDir) join(name string) string { return d.fs.PathJoin(d.path, name) }

// prepare checks the format of a directory in use, and makes one that is not. The format is a plain file
// because merely opening Pebble writes to it.
func (d dataDir) prepare(mustExist bool) (initialised bool, err error) {
	if _, err := d.read(restoringFile); err == nil {
		return false, fmt.Errorf("a restore into %s has not finished; if it was cut off, empty the directory and restore again", d.path)
	}
	text, err := d.read(formatFile)
	if errors.Is(err, fs.ErrNotExist) {
		if mustExist {
			return false, fmt.Errorf("%s is not a caprun data directory", d.path)
		}
		return false, d.create()
	} else if err != nil {
		return false, fmt.Errorf("read the data directory: %w", err)
	}
	switch format, err := strconv.Atoi(text); {
	case err != nil || format < 1:
		return false, fmt.Errorf("%s does not hold a format number; is this a caprun data directory?", d.join(formatFile))
	case format > Format:
		return false, fmt.Errorf("the data directory %s has format %d, from a newer caprun; this one reads up to format %d, and has changed nothing",
			d.path, format, Format)
	}
	return true, nil
}

// create syncs each folder above the new one too: until then, a power loss could take the whole directory.
func (d dataDir) create() error {
	if err := d.fs.MkdirAll(d.path, 0o700); err != nil {
		return fmt.Errorf("make the data directory: %w", err)
	}
	for folder := d.path; d.fs.PathDir(folder) != folder; folder = d.fs.PathDir(folder) {
		if err := d.sync(d.fs.PathDir(folder)); err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	return nil
}

// hasFree is true too where the disk does not say.
func (d dataDir) hasFree(bytes int64) bool {
	usage, err := d.fs.GetDiskUsage(d.path)
	return err != nil || usage.AvailBytes >= uint64(bytes)
}

func (d dataDir) writeFormat() error { return d.write(formatFile, strconv.Itoa(Format)) }

func (d dataDir) secret(name, prefix string) (string, error) {
	secret, err := d.read(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		secret = apikey.New(prefix)
		return secret, d.write(name, secret)
	case err == nil && secret == "":
		return "", fmt.Errorf("%s is empty", d.join(name))
	}
	return secret, err
}

func (d dataDir) read(name string) (string, error) {
	file, err := d.fs.Open(d.join(name))
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(file)
	return strings.TrimSpace(string(text)), errors.Join(err, file.Close())
}

// write makes a one-line file that only its owner can read, and that a crash leaves whole or absent.
func (d dataDir) write(name, line string) error {
	draft := d.join(name + ".new")
	file, err := d.fs.Create(draft, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if d.fs == vfs.Default {
		err = os.Chmod(draft, 0o600)
	}
	if err == nil {
		_, err = file.Write([]byte(line + "\n"))
	}
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := d.fs.Rename(draft, d.join(name)); err != nil {
		return err
	}
	return d.sync(d.path)
}

func (d dataDir) sync(path string) error {
	folder, err := d.fs.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

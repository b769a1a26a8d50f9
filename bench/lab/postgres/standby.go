package postgres

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// StartStandby copies the cluster, and starts the copy as a standby that streams from it.
func (c *Cluster) StartStandby() (*Cluster, error) {
	standby := &Cluster{options: c.options, password: c.password}
	return standby.create(func() error {
		output, err := standby.command(c.Program("pg_basebackup"), "--dbname", c.URL("postgres"), "--pgdata=data",
			"--write-recovery-conf", "--checkpoint=fast", "--no-sync").CombinedOutput()
		if err != nil {
			return fmt.Errorf("pg_basebackup: %w: %s", err, output)
		}
		return nil
	})
}

// Set changes a setting for good. Sessions follow it a moment later.
func (c *Cluster) Set(name, value string) error {
	_, err := c.Query("postgres", fmt.Sprintf("ALTER SYSTEM SET %s = '%s'; SELECT pg_reload_conf()", name, value))
	return err
}

// Promote makes a standby the primary.
func (c *Cluster) Promote() error {
	promoted, err := c.Query("postgres", "SELECT pg_promote()")
	if err == nil && promoted != "t" {
		return errors.New("the standby was not promoted in time")
	}
	return err
}

// ResumeAsPrimary starts a standby after Crash as if its files had been restored: with no promotion, and so on the same timeline.
func (c *Cluster) ResumeAsPrimary() error {
	if err := os.Remove(filepath.Join(c.dir, "data", "standby.signal")); err != nil {
		return err
	}
	return c.Resume()
}

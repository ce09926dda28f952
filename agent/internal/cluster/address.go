package cluster

import (
	"errors"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

const (
	modeSingle   = ""
	modeSentinel = "sentinel"
	modeCluster  = "cluster"
)

var (
	schemePattern = regexp.MustCompile(`^(?:redis|valkey)(s?)(?:[+-](sentinel|cluster))?$`)
	hostPattern   = regexp.MustCompile(`^[a-z0-9_.-]+$`)
)

// address is a parsed --cluster value.
type address struct {
	mode     string
	tls      bool
	socket   string
	hosts    []string // each with its port
	master   string   // with Sentinel
	database int
	username string
	password string
}

// String leaves the credentials out.
func (a address) String() string { return a.socket + strings.Join(a.hosts, ",") }

// parseAddress never quotes its input in an error: any part of a mistyped address can be a password.
func parseAddress(text string) (address, error) {
	var a address
	scheme, rest, found := strings.Cut(strings.TrimSpace(text), "://")
	if !found {
		scheme, rest = "redis", scheme
	}
	if strings.EqualFold(scheme, "unix") {
		if !strings.HasPrefix(rest, "/") || strings.Contains(rest, "?") {
			return a, errors.New("write a socket as unix:///PATH")
		}
		return address{socket: rest}, nil
	}
	match := schemePattern.FindStringSubmatch(strings.ToLower(scheme))
	if match == nil {
		return a, errors.New("the scheme must be redis, rediss, redis+sentinel, rediss+sentinel, redis+cluster, rediss+cluster or unix")
	}
	a.tls, a.mode = match[1] != "", match[2]

	// The last @ ends the credentials, so a password may hold / ? # and @ unescaped.
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		if err := a.parseCredentials(rest[:at]); err != nil {
			return a, err
		}
		rest = rest[at+1:]
	}
	if strings.ContainsAny(rest, "?#") {
		return a, errors.New("the address takes no parameters; use the --cluster-* flags")
	}
	hosts, path, _ := strings.Cut(rest, "/")
	if err := a.parseHosts(hosts); err != nil {
		return a, err
	}
	return a, a.parsePath(strings.TrimSuffix(path, "/"))
}

func (a *address) parseCredentials(text string) error {
	username, password, found := strings.Cut(text, ":")
	var usernameErr, passwordErr error
	a.username, usernameErr = url.PathUnescape(username)
	a.password, passwordErr = url.PathUnescape(password)
	if usernameErr != nil || passwordErr != nil {
		return errors.New("write a % in the user name or password as %25, or use --cluster-password-file")
	}
	if !found {
		// As redis-cli reads it.
		a.username, a.password = "", a.username
	}
	return nil
}

func (a *address) parseHosts(text string) error {
	for item := range strings.SplitSeq(strings.ToLower(text), ",") {
		item = strings.TrimSpace(item)
		host, port, err := net.SplitHostPort(item)
		if err != nil {
			host, port = strings.Trim(item, "[]"), "6379"
			if a.mode == modeSentinel {
				port = "26379"
			}
		}
		if !hostPattern.MatchString(host) && net.ParseIP(host) == nil {
			return errors.New("a host is missing or malformed; write redis://HOST:PORT")
		}
		if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
			return errors.New("a port must be a number from 1 to 65535")
		}
		a.hosts = append(a.hosts, net.JoinHostPort(host, port))
	}
	if len(a.hosts) > 1 && a.mode == modeSingle {
		return errors.New("several hosts need redis+sentinel:// or redis+cluster://")
	}
	return nil
}

func (a *address) parsePath(path string) error {
	if a.mode == modeSentinel {
		if a.master, path, _ = strings.Cut(path, "/"); a.master == "" {
			return errors.New("the master's name is missing; write redis+sentinel://HOST:PORT,HOST:PORT/MASTER")
		}
	}
	if path == "" {
		return nil
	}
	database, err := strconv.ParseUint(path, 10, 16)
	if err != nil {
		return errors.New("the database after the last / must be a number")
	}
	if a.database = int(database); a.mode == modeCluster && database != 0 {
		return errors.New("a Redis Cluster has only database 0")
	}
	return nil
}

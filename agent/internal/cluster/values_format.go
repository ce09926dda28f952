package cluster

// Key-value data takes four keys. A name is kv.Name.
//
//	values:heads   hash: name -> "size modified_at expires_at middleware-in-hex CRC-32-of-the-data ",
//	               then lscache.v1.Value without its data
//	values:data    hash: name -> the data
//	values:expiry  sorted set of the names that expire, by expires_at
//	values:usage   hash: "values" and "bytes", and both again with ":middleware-in-hex"

import (
	"errors"
	"fmt"
	"hash/crc32"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// encodeValue returns a value's name, head and data, as the scripts take them.
func encodeValue(value *pb.Value) ([]any, error) {
	name := kv.NameOfValue(value)
	prefix := fmt.Appendf(nil, "%d %d %d %x %s ", kv.Size(value), value.GetModifiedAt(), value.GetExpiresAt(),
		value.GetSubject().GetMiddleware(), dataChecksum(value.GetData()))
	head, err := proto.MarshalOptions{}.MarshalAppend(prefix, kv.Head(value))
	return []any{name[:], head, value.GetData()}, err
}

func dataChecksum(data []byte) string { return fmt.Sprintf("%08x", crc32.ChecksumIEEE(data)) }

func decodeValueHead(text string) (head *pb.Value, checksum string, err error) {
	parts := strings.SplitN(text, " ", 6)
	head = &pb.Value{}
	if len(parts) != 6 || proto.Unmarshal([]byte(parts[5]), head) != nil {
		return nil, "", errors.New("its head cannot be read")
	}
	return head, parts[4], nil
}

// decodeValue takes a head and its data.
func decodeValue(reply []string) (*pb.Value, error) {
	value, checksum, err := decodeValueHead(reply[0])
	if err != nil {
		return nil, err
	}
	if value.Data = []byte(reply[len(reply)-1]); dataChecksum(value.Data) != checksum {
		return nil, errors.New("its data does not match its checksum")
	}
	return value, nil
}

func valueScript(body string) *script {
	return newScript(valuesLua+body, "values:heads", "values:data", "values:expiry", "values:usage")
}

const valuesLua = `
local heads, data, expiry, usage = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function parse(head)
  if not head then return nil end
  local size, modified, expires, middleware = string.match(head, '^(%d+) (%-?%d+) (%d+) (%x*) ')
  if not size then return {size = 0, modified = 0, expires = 0} end
  return {size = tonumber(size), modified = tonumber(modified), expires = tonumber(expires), middleware = middleware}
end
local function held(name) return parse(redis.call('HGET', heads, name)) end
local function live(head) return head and (head.expires == 0 or head.expires > now) end

local function count(head, sign)
  if not head or not head.middleware then return end
  for _, suffix in ipairs({'', ':' .. head.middleware}) do
    redis.call('HINCRBY', usage, 'bytes' .. suffix, sign * head.size)
    if redis.call('HINCRBY', usage, 'values' .. suffix, sign) <= 0 then
      redis.call('HDEL', usage, 'bytes' .. suffix, 'values' .. suffix)
    end
  end
end

-- A full Redis checks only a script's first write, so the data goes first.
local function put(name, text, bytes)
  local old, new = held(name), parse(text)
  redis.call('HSET', data, name, bytes)
  redis.call('HSET', heads, name, text)
  if new.expires == 0 then redis.call('ZREM', expiry, name) else redis.call('ZADD', expiry, new.expires, name) end
  count(old, -1)
  count(new, 1)
end

local function remove(name)
  local head = held(name)
  redis.call('HDEL', data, name)
  redis.call('HDEL', heads, name)
  redis.call('ZREM', expiry, name)
  count(head, -1)
  return live(head)
end

local function sweep()
  local due = redis.call('ZRANGEBYSCORE', expiry, '-inf', now, 'LIMIT', 0, 256)
  for _, name in ipairs(due) do remove(name) end
  return #due
end
`

var (
	// The reply is empty, or the bytes in use if the value does not fit.
	setScript = valueScript(`
local size, quota = parse(ARGV[2]).size, tonumber(ARGV[4])
while true do
  local old, used = (held(ARGV[1]) or {size = 0}).size, redis.call('HGET', usage, 'bytes') or '0'
  if size <= old or used - old + size <= quota then break end
  if sweep() == 0 then return {used} end
end
put(ARGV[1], ARGV[2], ARGV[3])
return {}`)

	getScript = valueScript(`
local head, bytes = redis.call('HGET', heads, ARGV[1]), redis.call('HGET', data, ARGV[1])
if not head and not bytes then return {} end
return {head or '', bytes or ''}`)

	deleteScript = valueScript(`
local existed = 0
for _, name in ipairs(ARGV) do
  if remove(name) then existed = existed + 1 end
end
return {tostring(existed)}`)

	// The reply is the next cursor, then names and heads.
	scanScript = valueScript(`
local page = redis.call('HSCAN', heads, ARGV[1], 'COUNT', 256)
table.insert(page[2], 1, page[1])
return page[2]`)

	usageScript = valueScript(`
return {redis.call('HGET', usage, 'values' .. ARGV[1]) or '0', redis.call('HGET', usage, 'bytes' .. ARGV[1]) or '0'}`)

	sweepScript = valueScript(`return {tostring(sweep())}`)

	migrateScript = valueScript(`
for i = 1, #ARGV, 3 do
  local old, new = held(ARGV[i]), parse(ARGV[i + 1])
  if live(new) and (not live(old) or old.modified < new.modified) then put(ARGV[i], ARGV[i + 1], ARGV[i + 2]) end
end
return {}`)
)

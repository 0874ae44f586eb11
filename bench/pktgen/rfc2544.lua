-- An RFC 2544 (section 26.1) throughput search for Pktgen-DPDK against pcnd, with both
-- meters marking. Run it with `pktgen ... -f rfc2544.lua`; docs/performance.md has the settings.

local EF_NM = 0xba -- DSCP 46, ECN 10
local FCS, PREAMBLE_AND_GAP = 4, 20
local THRESHOLD_PART, EXCESS_PART = 0.25, 0.5 -- the meters' rates, as parts of the offered rate
local MOST_BURST = 64
local SETTLE_MS = 2000 -- section 23's wait for late frames; Pktgen reads its counters once a second

-- Frame sizes with the FCS, in the order sent. IMIX is 7:4:1.
local MIXES = {
  ["64"] = { 64 },
  imix = { 64, 594, 64, 64, 594, 64, 1518, 64, 594, 64, 64, 594 },
  ["1518"] = { 1518 },
}

local set -- the settings

local function fail(format, ...) error(format:format(...), 0) end

local function say(format, ...)
  io.stdout:write(format:format(...), "\n")
  io.stdout:flush()
end

---------------------------------------------------------------- settings

local function text(name, default) return os.getenv("RFC2544_" .. name) or default end

local function number(name, default, least, most)
  local given = text(name, default)
  local value = tonumber(given)
  if not value or value < least or value > most then
    fail("RFC2544_%s is %q; give a number from %g to %g", name, given, least, most)
  end
  return value
end

local function port_number(name, default)
  return math.tointeger(number(name, default, 0, pktgen.portCount() - 1))
    or fail("RFC2544_%s must be a whole number", name)
end

local function read_settings()
  local s = {
    seconds = number("SECONDS", "60", 1, 3600),
    top = number("TOP", "100", 0.001, 100),
    tolerance = number("TOLERANCE", "1", 0, 25) / 100,
    tx = port_number("TX_PORT", "0"),
    rx = port_number("RX_PORT", "1"),
    pcnd = text("PCND", "pcnd"),
    pcnd_port = text("PCND_PORT", "east"),
    sizes = {},
  }
  s.resolution = number("RESOLUTION", tostring(s.top / 200), 0.000001, s.top)
  if s.tx == s.rx then fail("RFC2544_TX_PORT and RFC2544_RX_PORT are both %d; give two ports", s.tx) end
  for name in text("SIZES", "64,imix,1518"):lower():gmatch("[^, ]+") do
    if not MIXES[name] then fail("RFC2544_SIZES holds %q; choose from 64, imix and 1518", name) end
    table.insert(s.sizes, name)
  end
  if #s.sizes == 0 then fail("RFC2544_SIZES is empty; choose from 64, imix and 1518") end
  return s
end

---------------------------------------------------------------- pcnd

local function quoted(word) return "'" .. word:gsub("'", [['\'']]) .. "'" end

-- RFC2544_PCND is a command line, so that it can be `ssh dut sudo pcnd`.
local function pcnd(arguments)
  local command = set.pcnd .. " " .. arguments
  local pipe = assert(io.popen(command .. " </dev/null 2>&1"))
  local output = pipe:read("a")
  if not pipe:close() then
    fail("`%s` failed; check RFC2544_PCND and that the daemon runs:\n%s", command, output)
  end
  return output
end

-- member returns the text of the object or number under a path of keys in a JSON text.
local function member(json, key, ...)
  if not key then return json end
  local start = '"' .. key:gsub("%p", "%%%0") .. '":%s*'
  local value = json:match(start .. "(%b{})") or json:match(start .. "(%d+)")
  if not value then fail("pcnd's status has no %q; check RFC2544_PCND_PORT", key) end
  return member(value, ...)
end

local function read_port()
  local port = member(pcnd("status --json"), "ports", set.pcnd_port)
  local function value(...) return tonumber(member(port, ...)) end
  return {
    packets = value("nm", "packets") + value("thm", "packets") + value("etm", "packets"),
    bytes = value("nm", "bytes") + value("thm", "bytes") + value("etm", "bytes"),
    thm = value("marked_thm", "bytes"),
    etm = value("marked_etm", "bytes"),
    threshold = value("threshold_rate"),
    excess = value("excess_rate"),
  }
end

-- On TAP ports pcnd can only start after Pktgen, so it gets a while to do so.
local function await_pcnd()
  for _ = 1, 20 do
    if pcall(pcnd, "status") then return end
    pktgen.delay(500)
  end
end

local function set_meters(rates)
  -- In the order that keeps the threshold rate below the excess rate throughout.
  local order = rates.excess > read_port().excess and { "excess", "threshold" } or { "threshold", "excess" }
  for _, meter in ipairs(order) do
    pcnd(("set %s %s %.0f"):format(quoted(set.pcnd_port), meter, rates[meter]))
  end
end

---------------------------------------------------------------- Pktgen

-- Lua's own clocks count whole seconds or CPU time.
local function now()
  local file = assert(io.open("/proc/uptime"))
  local seconds = file:read("n")
  file:close()
  return seconds
end

-- A core paces all its ports by the first, so both get the same sizes and rate.
local function both_ports() return set.tx .. "," .. set.rx end

local function link_speed(port)
  for _ = 1, 100 do
    local megabits = tonumber(pktgen.linkState(tostring(port))[port]:match("UP%-(%d+)"))
    if megabits and megabits > 0 then return megabits * 1e6 end
    pktgen.delay(100)
  end
  fail("Pktgen's port %d has no link; check its cable and that pcnd runs", port)
end

-- load_mix makes the frames, and returns their number and mean size.
local function load_mix(sizes)
  local total = 0
  for i, size in ipairs(sizes) do
    pktgen.seqTable(i - 1, both_ports(), {
      eth_src_addr = "02:00:00:00:00:01", eth_dst_addr = "02:00:00:00:00:02",
      ethType = "ipv4", ip_src_addr = "198.18.0.1/24", ip_dst_addr = "198.19.0.1", -- appendix C.2.2
      ipProto = "udp", sport = 10000 + i, dport = 6000,
      tos = EF_NM, cos = 0, vlanid = 1, gtpu_teid = 0, pktSize = size,
    })
    total = total + size
  end
  pktgen.set(both_ports(), "seq_cnt", #sizes)
  return { frames = #sizes, size = total / #sizes }
end

-- A burst is about a millisecond's frames, or at low rates one would overrun the excess bucket.
-- It holds whole mixes, as Pktgen may send the buffers of one burst over and over.
local function burst_for(mix, pps)
  return mix.frames * math.max(1, math.min(MOST_BURST, pps / 1000) // mix.frames)
end

-- offer sends for one trial's time, and returns the frames sent and received and the time taken.
local function offer(percent, burst)
  local tx = tostring(set.tx)
  pktgen.set(both_ports(), "txburst", burst)
  pktgen.set(both_ports(), "rate", percent)
  pktgen.set(tx, "count", 0)
  pktgen.delay(100) -- for the sending core to take up the new pace
  local before = pktgen.portStats(both_ports(), "port")
  pktgen.start(tx)
  local began = now()
  while now() - began < set.seconds do pktgen.delay(10) end
  pktgen.stop(tx)
  local seconds = now() - began
  pktgen.delay(SETTLE_MS)
  local after = pktgen.portStats(both_ports(), "port")
  return after[set.tx].opackets - before[set.tx].opackets, after[set.rx].ipackets - before[set.rx].ipackets, seconds
end

---------------------------------------------------------------- the search

-- check_marks holds a trial without loss to RFC 5670: the bytes above the excess rate
-- leave as ETM, and as the threshold rate is exceeded the others leave as ThM.
local function check_marks(t, size, before, after)
  local packets, bytes = after.packets - before.packets, after.bytes - before.bytes
  if packets ~= t.sent then
    return ("pcnd metered %d of %d frames as PCN traffic"):format(packets, t.sent)
  end
  if math.abs((bytes / packets + FCS) / size - 1) > 0.05 then
    return ("the frames averaged %.0f bytes, not %.0f"):format(bytes / packets + FCS, size)
  end
  t.etm = (after.etm - before.etm) / bytes
  t.due = math.max(0, 1 - after.excess / 8 * t.seconds / bytes)
  local unmarked = 1 - t.etm - (after.thm - before.thm) / bytes
  if math.abs(t.etm - t.due) > set.tolerance then
    return ("%.1f%% left as ETM where %.1f%% was due"):format(100 * t.etm, 100 * t.due)
  elseif unmarked > set.tolerance then
    return ("%.1f%% left unmarked above the threshold rate"):format(100 * unmarked)
  end
end

local function trial(percent, mix, link)
  local size = mix.size
  local pps = link * percent / 100 / ((size + PREAMBLE_AND_GAP) * 8)
  local metered = pps * (size - FCS) * 8
  set_meters({ threshold = THRESHOLD_PART * metered, excess = EXCESS_PART * metered })

  local before = read_port()
  local sent, received, seconds = offer(percent, burst_for(mix, pps))
  if sent == 0 then fail("Pktgen sent nothing; check that its -m option gives port %d a core", set.tx) end
  if received > sent then
    fail("%d frames came back of %d sent, which could hide loss; silence LLDP and IPv6 on the links", received, sent)
  end
  local t = { percent = percent, sent = sent, lost = sent - received, seconds = seconds, pps = sent / seconds }
  t.bits = t.pps * (size + PREAMBLE_AND_GAP) * 8
  t.short = t.pps < 0.95 * pps
  if t.lost == 0 then t.wrong = check_marks(t, size, before, read_port()) end
  return t
end

-- search returns the fastest trial without loss. Wrong marks end it at once.
local function search(name, link)
  local mix = load_mix(MIXES[name])
  local low, high, percent, best = 0, set.top, set.top, nil
  repeat
    local t = trial(percent, mix, link)
    say("%-4s at %8.4f%%: sent %d, lost %d%s", name, percent, t.sent, t.lost, t.short and ", Pktgen fell short" or "")
    if t.wrong then return t end
    if t.lost == 0 then low, best = percent, t else high = percent end
    percent = (low + high) / 2
  until high - low <= set.resolution
  return best or { wrong = ("every trial lost frames, down to %g%%"):format(high) }
end

local function verdict(t)
  if t.wrong then return "FAIL: " .. t.wrong end
  if t.short then return "ok, limited by Pktgen" end
  return t.percent == set.top and "ok, at the top rate" or "ok"
end

local function report(results, link)
  local function cell(format, value, scale) return value and format:format(value * scale) or "-" end
  local row = "%-5s %9s %11s %10s %7s %7s  %s"
  say("\nZero-loss throughput of a %g Gbit/s link: trials of %g s, resolution %g%%, tolerance %g points\n",
    link / 1e9, set.seconds, set.resolution, 100 * set.tolerance)
  say(row, "size", "% of link", "frames/s", "Mbit/s", "ETM %", "due %", "result")
  local passed = true
  for i, t in ipairs(results) do
    say(row, set.sizes[i], cell("%.3f", t.bits, 100 / link), cell("%.0f", t.pps, 1), cell("%.1f", t.bits, 1e-6),
      cell("%.1f", t.etm, 100), cell("%.1f", t.due, 100), verdict(t))
    passed = passed and not t.wrong
  end
  return passed
end

local original -- the meters' rates, to put back

local function main()
  os.setlocale("C") -- rates pass through text, and need a decimal point
  pktgen.screen("off")
  set = read_settings()
  await_pcnd()
  local port = read_port()
  if port.threshold == 0 or port.excess == 0 then
    fail("pcnd's port %q needs both meters; start from pcnd.yaml", set.pcnd_port)
  end
  original = port
  local link = link_speed(set.tx)
  link_speed(set.rx)
  pktgen.delay(SETTLE_MS)
  local results = {}
  for i, name in ipairs(set.sizes) do results[i] = search(name, link) end
  return report(results, link)
end

local function attempt(f, ...)
  local ran, result = pcall(f, ...)
  if not ran then say("\nerror: %s", result) end
  return ran and result ~= false
end

local passed = attempt(main)
pktgen.stop("all")
if original then passed = attempt(set_meters, original) and passed end
say("\nRFC 2544: %s", passed and "PASS" or "FAIL")

-- Pktgen's own quit always exits with 0, so leave without it and put the terminal back.
os.execute([[[ -t 0 ] && stty sane && printf '\0337\033[r\0338']])
os.exit(passed)

-- Posts an order as a browser would, to each of 200 routes in turn.
local headers = {
  ["Connection"] = "keep-alive",
  ["sec-ch-ua-platform"] = '"Linux"',
  ["User-Agent"] = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
  ["sec-ch-ua"] = '"Chromium";v="140", "Not=A?Brand";v="24"',
  ["Content-Type"] = "application/json",
  ["sec-ch-ua-mobile"] = "?0",
  ["Accept"] = "application/json, text/plain, */*",
  ["Origin"] = "https://shop.example",
  ["Sec-Fetch-Site"] = "same-origin",
  ["Sec-Fetch-Mode"] = "cors",
  ["Sec-Fetch-Dest"] = "empty",
  ["Referer"] = "https://shop.example/basket?step=2",
  ["Accept-Encoding"] = "gzip, deflate, br, zstd",
  ["Accept-Language"] = "en-GB,en;q=0.9,de;q=0.8",
  ["Cookie"] = "session=3f1c9a7be2d04c6f8a5b1e0d9c7f2a4b; theme=dark; consent=analytics%3D0%26ads%3D0; basket=81723",
}
local body = '{"customer":"c-1042","items":[{"sku":"rope-12","price":1250,"count":2},{"sku":"halter-3","price":3400,"count":1}]}'
local requests, turn = {}, 0

function init()
  for index = 0, 199 do requests[index] = wrk.format("POST", "/api/resource" .. index .. "/" .. (7000 + index), headers, body) end
end

function request()
  turn = (turn + 1) % 200
  return requests[turn]
end

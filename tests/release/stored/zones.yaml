zones:
  north: [1, 2, 101-103]
  coast: [3, 4, 201-204]
  south: [5, 301-303]

/* Another library's table, which takes the module past its limit when it is linked among its objects. */
const unsigned char ballast[100000] = {1};

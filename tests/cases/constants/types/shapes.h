struct Shape {
    virtual ~Shape() = default;
};

struct Circle : Shape {
    const char *name = "circle";
};
